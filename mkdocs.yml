site_name: arrayloc
site_dir: build/site
strict: true
hooks: [tools/site_pages.py]
exclude_docs: figures/measured/
validation:
  links: { anchors: warn, unrecognized_links: warn }
  nav: { omitted_files: warn }
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
extra_css: [site.css]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight: { noclasses: true }
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., hw]
          options:
            preload_modules: [arrayloc_hw]
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
nav:
  - Home: index.md
  - Tutorials: [tutorial-radio.md, tutorial-talker.md, tutorial-infrasound.md]
  - Analysing: [command.md, scan.md, reading-files.md, arrays.md, simulation.md]
  - Radios and microphones: [capture.md, radios.md, monitor.md, virtual-radio.md]
  - Calibrating: [calibration.md, calibration-plans.md]
  - Programming: [python.md, reference.md, recording-format.md, calibration-format.md]
  - Looking up: [troubleshooting.md, glossary.md, conventions.md]
  - Evidence: [method.md, accuracy.md, speed.md, paper.md]
  - Changing it: [contributing.md, architecture.md]
