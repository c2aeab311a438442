# `mkdocs build` writes the manual to site/, which opens from the disk and fetches nothing.
site_name: somchip
site_description: Spiking networks on an emulated analogue neuromorphic chip
use_directory_urls: false
strict: true
validation:
  omitted_files: info
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: |
  /tools/
hooks: [docs/tools/pages.py]
watch: [README.md, CHANGELOG.md, examples]

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched; Pygments colours the code instead
  navigation_depth: 2
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight: {noclasses: true, pygments_style: friendly}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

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
            show_labels: false
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}

nav:
  - Home: index.md
  - Gallery: gallery.md
  - Tutorials:
      - tutorials/first-map.md
      - tutorials/first-network.md
      - tutorials/classifier.md
      - tutorials/own-chip.md
  - How-to guides:
      - how-to/maps.md
      - how-to/tables.md
      - how-to/run.md
      - how-to/evaluate.md
      - how-to/nir.md
      - how-to/adapt.md
      - how-to/calibration.md
      - how-to/studies.md
      - how-to/exchange.md
      - how-to/lava.md
      - how-to/backends.md
  - Explanations:
      - explanation/device.md
      - explanation/compiler.md
      - explanation/performance.md
      - explanation/reproduce.md
  - Reference:
      - reference/glossary.md
      - reference/commands.md
      - python.md
      - reference/functions.md
      - reference/networks.md
      - reference/formats.md
      - reference/table-files.md
      - reference/events.md
      - reference/arithmetic.md
  - About:
      - reference/sources.md
      - changelog.md
      - contributing.md
