# `./run docs` builds this into site/. The pages are written for GitHub, and docs/tools/ adapts them.
site_name: wasn
strict: true
use_directory_urls: false  # so that it also opens from a disk
exclude_docs: /tools/
not_in_nav: /source/
watch: [README.md, wasn]
hooks: [docs/tools/pages.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # these networks often have no internet
  features: [content.code.copy, navigation.sections]
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - sane_lists
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/tools/docstrings.py]
            docstring_style: null
            filters: ["!^_", "!^(as_dict|node_names|rates_ppm)$"]  # Calibration's, which are not public
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Overview: index.md
  - getting-started.md
  - Using it:
      - microphones.md
      - browser.md
      - dashboard.md
      - record-and-beamform.md
      - Recordings: recordings.md
      - python.md
      - deployment.md
      - troubleshooting.md
  - Reference:
      - commands.md
      - configuration.md
      - reference.md
      - protocol.md
      - platforms.md
      - glossary.md
  - Inside:
      - how-it-works.md
      - phase-lock.md
      - code-tour.md
      - figures.md
      - papers.md
      - contributing.md
