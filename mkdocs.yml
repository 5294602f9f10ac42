site_name: aomdd
site_dir: build/site
strict: true
use_directory_urls: false
exclude_docs: site/
hooks: [docs/site/pages.py]

theme:
  name: readthedocs
  highlightjs: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            filters: ["!^_"]
            members_order: source
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - bayesian-networks.md
      - constraint-networks.md
      - cost-networks.md
      - decisions.md
      - learning.md
      - functions.md
      - writing-a-plugin.md
  - Reference:
      - queries.md
      - solving.md
      - diagrams.md
      - plugins.md
      - fast-plugins.md
      - ecosystem.md
      - formats.md
      - command-line.md
      - api.md
      - docstrings.md
      - performance.md
      - glossary.md
  - Internals:
      - architecture.md
      - bibliography.md
      - contributing.md
