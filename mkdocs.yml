# `scripts/manual` builds this. The hooks add the README, the Python reference, the plots and the examples.
site_name: bsrsolve
site_description: Block-sparse linear systems with many right-hand sides, on CPUs and NVIDIA GPUs
site_dir: target/manual
strict: true
validation:
  anchors: warn
extra_css: [manual.css]
hooks: [scripts/site/hooks.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey}

# A page that is not listed here appears under "More".
nav:
  - Overview: index.md
  - Tutorials:
      - Density of states: tutorial-kkr.md
      - Charges and transport: tutorial-green.md
      - Multigrid in engineering: tutorial-multigrid.md
  - Interfaces:
      - python.md
      - scipy.md
      - python-reference.md
      - rust.md
      - command-line.md
      - files.md
      - c.md
      - fortran.md
      - tfqmrgpu.md
  - Solvers:
      - methods.md
      - The direct method and auto: direct.md
      - kkr.md
      - preconditioners.md
      - multigrid.md
      - operators.md
  - Beyond linear systems:
      - green.md
      - eigenvalues.md
      - nonlinear.md
  - Machines:
      - gpu.md
      - mpi.md
      - installing.md
      - performance.md
  - Development:
      - contributing.md
      - architecture.md
      - gpu-simulator.md
      - compatibility.md
      - reference-data.md

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            extensions: [scripts/site/docstrings.py]
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            filters: ["!^_"]
            inherited_members: [block, dos, plot]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
