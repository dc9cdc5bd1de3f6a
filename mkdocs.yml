site_name: hpcepi
site_description: Epidemics on contact networks, from a laptop to a Slurm cluster
use_directory_urls: false  # so that the site also works from a folder
hooks: [tools/manual.py]
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from elsewhere
  navigation_depth: 2
extra_css: [manual.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start:
      - hpcepi: index.md
      - Tutorial: tutorial.md
      - Python and notebooks: python.md
      - From other tools: switching.md
      - Your files: inputs.md
      - Case data and census tables: tables.md
      - A town, if you have no network: towns.md
  - Questions:
      - Infection times: models.md
      - Outbreaks and policies: outbreaks.md
      - Policies that react: policies.md
      - Fitting and uncertain parameters: fitting.md
      - Whom to vaccinate: vaccination.md
      - Time-stamped contacts: temporal.md
      - Rankings and walks: ranking.md
      - Arrival times: arrival.md
  - Presets:
      - Daily tests: testing.md
      - Reinfection (SIS): sis.md
  - Results:
      - Reports and exports: results.md
      - Error bars: errors.md
      - Stored runs: store.md
  - At scale:
      - Clusters: clusters.md
      - Failures: failures.md
      - GPUs: gpu.md
  - Evidence:
      - Performance: performance.md
      - The papers: papers.md
  - Reference:
      - Commands: commands.md
      - Functions: functions.md
      - Changes: CHANGELOG.md
      - Architecture: development.md
      - Contributing: CONTRIBUTING.md
