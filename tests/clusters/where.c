/* An MPI program whose rank 0 prints, as JSON, where every rank runs: where [SECONDS [PATH]]
 * Each rank first makes the file PATH.<rank>, and then sleeps for SECONDS.
 * With MEET_FILE and MEET_RUNS set, rank 0 also waits until that many runs have begun. */
#define _GNU_SOURCE
#include <mpi.h>
#include <omp.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum { LINE = 8192, MEET_SECONDS = 45 };

static double now(void) {
  struct timespec t;
  clock_gettime(CLOCK_REALTIME, &t);
  return t.tv_sec + 1e-9 * t.tv_nsec;
}

/* Each run adds one byte to the file. */
static void meet(const char *path, int runs) {
  double end = now() + MEET_SECONDS;
  FILE *file = fopen(path, "a");
  fputc('.', file);
  while (!fseek(file, 0, SEEK_END) && ftell(file) < runs && now() < end) usleep(20000);
  fclose(file);
}

int main(int argc, char **argv) {
  int rank, size, used;
  char host[256], line[LINE];
  const char *gpus = getenv("CUDA_VISIBLE_DEVICES");
  cpu_set_t cpus;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  gethostname(host, sizeof host);
  sched_getaffinity(0, sizeof cpus, &cpus);
  if (argc > 2) {
    snprintf(line, LINE, "%s.%d", argv[2], rank);
    fclose(fopen(line, "w"));
  }
  double start = now();
  if (rank == 0 && getenv("MEET_FILE")) meet(getenv("MEET_FILE"), atoi(getenv("MEET_RUNS")));
  usleep(argc > 1 ? 1e6 * atof(argv[1]) : 0);
  used = sprintf(line, "{\"host\": \"%s\", \"threads\": %d, \"gpus\": \"%s\", \"start\": %f, "
                 "\"end\": %f, \"cpus\": [", host, omp_get_max_threads(), gpus ? gpus : "", start, now());
  for (int cpu = 0, first = 1; cpu < CPU_SETSIZE; cpu++)
    if (CPU_ISSET(cpu, &cpus)) used += sprintf(line + used, first ? "%d" : ", %d", cpu), first = 0;
  sprintf(line + used, "]}");
  char *all = malloc((size_t)size * LINE);
  MPI_Gather(line, LINE, MPI_CHAR, all, LINE, MPI_CHAR, 0, MPI_COMM_WORLD);
  if (rank == 0) {
    for (int i = 0; i < size; i++) printf("%s%s", i ? ", " : "[", all + i * LINE);
    printf("]\n%d\n", size);
  }
  return MPI_Finalize();
}
