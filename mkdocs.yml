site_name: semigraph
strict: true
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy, search.highlight]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            docstring_section_style: list
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_", "!^of$", "!^memory_for", "!^check_size$", "!^checked_job$"]
extra_css: [style.css]
exclude_docs: |
  key_tables.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
nav:
  - Getting started: index.md
  - How-to guides:
      - how-to/reproduce-the-paper.md
      - how-to/choose-an-algorithm.md
      - how-to/own-algorithm.md
      - how-to/write-a-paper.md
      - how-to/benchmarks.md
      - how-to/fast-plug-ins.md
      - how-to/own-data.md
      - how-to/logs.md
      - how-to/serving.md
      - how-to/workers.md
      - how-to/python.md
      - how-to/clusters.md
  - Methods:
      - methods/tuning.md
      - methods/comparing.md
      - methods/graph-test.md
      - methods/off-policy-evaluation.md
      - methods/auto.md
      - methods/additive.md
  - Reference:
      - reference/commands.md
      - reference/keys.md
      - reference/algorithms.md
      - reference/api.md
      - reference/tables.md
      - reference/formats.md
      - reference/performance.md
      - reference/limits.md
      - reference/architecture.md
