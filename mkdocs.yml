site_name: bpcfast
theme:
  name: readthedocs
  highlightjs: false
hooks: [.ci/site.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: false
            filters: ["!^_"]
markdown_extensions: [tables, fenced_code, {toc: {permalink: true}}]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Using it: [guide.md, labels.md, verdicts.md, calibration.md, forger.md, enrolment.md, inputs.md, locating.md, production.md, service.md, plant.md, release.md, upgrading.md]
  - Python: [python.md, benchmarking.md, reference.md]
  - Evidence: [method.md, accuracy.md, performance.md]
  - Development: [formats.md, architecture.md, CONTRIBUTING.md]
