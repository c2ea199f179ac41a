# `uv run mkdocs build --strict` builds the manual into site/.
site_name: imfg
use_directory_urls: false # so that the pages also open from the disk

nav:
  - Home: README.md
  - getting-started.md
  - paper.md
  - games.md
  - data.md
  - inversion.md
  - crowds.md
  - pipeline.md
  - extending.md
  - reference.md
  - development.md
  - CHANGELOG.md
not_in_nav: /results/
exclude_docs: |
  /hooks.py
  /__pycache__/
  /tables/

# With --strict, a warning fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer]

extra_css: [style.css]
hooks: [docs/hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true # so that a default shows as its value
            heading_level: 3
            separate_signature: true
            show_root_heading: true
            show_source: false

markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets: {base_path: !relative $config_dir, check_paths: true}
