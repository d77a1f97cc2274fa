site_name: jaxepi
site_description: Epidemic models whose treatment switches, on JAX
docs_dir: docs
site_dir: site
use_directory_urls: false

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
  - toc:
      permalink: true

hooks: [docs/_build.py]
exclude_docs: |
  _build.py
  __pycache__/

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/_build.py]
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false

nav:
  - index.md
  - tutorial.md
  - How to:
      - models.md
      - solving.md
      - data.md
      - fitting.md
      - uncertainty.md
      - policies.md
      - stochastic.md
      - particle-filter.md
      - analysis.md
      - ensembles.md
  - Papers:
      - catalogue.md
      - papers/guo2012.md
      - papers/zhang2015.md
      - papers/wang2014.md
      - papers/luo2011.md
      - papers/elkhair2017.md
  - Studies:
      - studies/zhang-threshold.md
      - studies/guo-deadline.md
      - studies/wang-capacity.md
      - studies/smoothing-miss.md
      - studies/guo-extinction.md
      - hospital-data.md
  - Reference:
      - study-file.md
      - command-line.md
      - errors.md
      - methods.md
      - benchmarks.md
      - architecture.md
      - api.md
