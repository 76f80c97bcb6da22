site_name: raysearch
theme:
  name: readthedocs
  highlightjs: false

hooks:
  - docs/hooks.py

extra_css: [manual.css]
nav:
  - Start here:
      - index.md
      - choosing.md
      - terms.md
  - Tutorials:
      - tutorials/entry.ipynb
      - tutorials/brackets.ipynb
      - tutorials/own-model.ipynb
      - tutorials/merger.ipynb
      - tutorials/network.ipynb
      - worked-study.md
  - Using it:
      - job.md
      - models.md
      - networks.md
      - own-model.md
      - notebook.md
      - counterfactuals.md
      - quantities.md
      - estimates.md
      - inequalities.md
      - results.md
      - clusters.md
      - reference.md
  - How it works:
      - method.md
      - search.md
      - validation.md
      - performance.md
      - peers.md
      - architecture.md

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 4
            inherited_members: true
            show_root_heading: true
            show_source: false
            show_bases: false
            filters: ["!^_"]
