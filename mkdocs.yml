# `make docs` builds this site into build/site. Any warning fails the build.
site_name: lhs-orchestrator
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages also open from the disk
exclude_docs: tools/
not_in_nav: repository/
hooks: [docs/tools/repository_pages.py]
watch: [README.md, examples]

nav:
  - Overview: index.md
  - Where do I start?:
      - tutorial.md
      - gallery.md
      - A notebook: repository/examples/notebook/pipe.ipynb.md
  - How do I describe my study?:
      - parameters.md
      - solvers.md
      - outputs.md
      - manual-runs.md
      - alternatives.md
  - Where can it run?:
      - clusters.md
      - containers.md
      - licences.md
  - What do the runs say?:
      - results.md
      - analyze.md
      - warnings.md
  - Can I trust the answer?:
      - methods.md
      - benchmarks.md
  - What does this key or word mean?:
      - campaign-file.md
      - glossary.md
  - How do I use it from Python?:
      - python.md
      - reference.md
      - designs.md
  - How is it built?:
      - storage.md
      - architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # It would come from another host. Pygments colours the code instead.
  navigation_depth: 3
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as GitHub gives to headings.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            preload_modules: [kernels]  # orchestrator.design passes some of its functions on
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
            separate_signature: true
