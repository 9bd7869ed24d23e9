# `make docs` builds the manual into build/site. `.venv/bin/mkdocs serve` shows it while you write.
site_name: condition-monitor
site_description: Remaining useful life and maintenance advice for every machine.
site_dir: build/site
use_directory_urls: false
strict: true

nav:
  - Start here: index.md
  - Tutorial: tutorial.md
  - "How-to: models":
      - how-to/own-data.md
      - how-to/only-work-orders.md
      - how-to/only-healthy-data.md
      - how-to/how-much-data.md
      - how-to/threshold.md
      - how-to/no-failures-yet.md
      - how-to/stops.md
      - how-to/waveforms.md
      - how-to/notebooks.md
      - how-to/refit.md
  - "How-to: every day":
      - how-to/planning.md
      - how-to/budget.md
      - how-to/corrections.md
      - how-to/when-not-to-trust.md
  - "How-to: operations":
      - how-to/kafka.md
      - how-to/bridge.md
      - how-to/deploy.md
  - Concepts:
      - concepts/overview.md
      - concepts/advice.md
      - concepts/doubts.md
      - concepts/journal.md
      - concepts/fitting.md
      - concepts/learned.md
      - concepts/mended.md
      - concepts/normal.md
      - concepts/model.md
  - Reference:
      - reference/commands.md
      - reference/interface.md
      - reference/library.md
      - reference/model-file.md
      - reference/tables.md
      - reference/metrics.md
      - reference/scores.md
      - reference/stored-formats.md
  - Evidence:
      - reference/results.md
      - speed.md
      - papers.md
      - reference/bibliography.md
  - The project:
      # The hook puts the repository's top-level pages under repository/.
      - Summary and limits: repository/README.md
      - repository/CONTRIBUTING.md
      - repository/CHANGELOG.md

not_in_nav: /repository/
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - docs/site_hooks.py

theme:
  name: material
  font: false  # The theme would load its fonts from another host.
  features:
    - content.code.copy
    - navigation.footer
    - search.highlight

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # These anchors are the same as GitHub's, so that one link serves the repository and the site.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            merge_init_into_class: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
