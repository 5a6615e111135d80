site_name: hoi_jax
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
hooks: [docs/site_hooks.py]
exclude_docs: "*.py"
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            merge_init_into_class: true
            docstring_options: { warnings: false }
nav:
  - Start: index.md
  - Models:
      - models/index.md
      - models/lotka-volterra-ensembles.md
      - models/tournaments.md
      - models/random-matrices.md
      - your-own-model.md
      - statuses.md
      - dynamics.md
  - Gallery:
      - gallery/index.md
      - gallery/bairey.md
      - gallery/gibbs.md
      - gallery/grilli.md
      - gallery/korkmazhan.md
      - gallery/examples.md
  - Experiments: [your-own-study.md, experiments.md, configs.md]
  - Your own data: [data.md, communities.md, fitting.md]
  - Scale: [large-runs.md, performance.md]
  - Reference: [api.md, formats.md, architecture.md]
