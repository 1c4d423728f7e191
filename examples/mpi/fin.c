/* The heat that a pin fin gives off, in watts: fin CONDUCTIVITY FILM_COEFFICIENT
 * It stands in for a real solver: each rank sums the loss over its own part of the fin. */
#include <math.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
  const double length = 0.05, diameter = 0.005, base_excess = 80;
  const int cells = 100000;
  int rank, ranks;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  double k = atof(argv[1]), h = atof(argv[2]);
  double m = sqrt(4 * h / (k * diameter)), dx = length / cells, mine = 0, heat;
  for (int i = rank; i < cells; i += ranks) {
    double excess = base_excess * cosh(m * (length - (i + 0.5) * dx)) / cosh(m * length);
    mine += h * M_PI * diameter * excess * dx;
  }
  MPI_Reduce(&mine, &heat, 1, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);
  if (rank == 0) printf("{\"heat\": %.12g}\n", heat);
  return MPI_Finalize();
}
