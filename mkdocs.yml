site_name: noma_des
site_description: What a cellular scheduler does to latency, buffers and quality of experience
strict: true
use_directory_urls: false # so that the built pages also open straight from disk

theme:
  name: material
  font: false # the pages fetch nothing from elsewhere
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default }
    - { media: "(prefers-color-scheme: dark)", scheme: slate }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start here: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - Write a policy: policies.md
      - Write a traffic model: own-traffic.md
      - Find out why a packet was late: why.md
      - Run a study: studies.md
      - Play recorded traces: traces.md
      - Step a run, or train an agent: stepping.md
      - Make reports and figures: reports.md
  - Findings:
      - Latency, buffers and QoE: latency.md
      - Meeting deadlines: on-time.md
      - The paper's claims: paper.md
      - Slot-fair: slot-fair.md
      - An imperfect link: impairments.md
      - Gains in a network: network-gains.md
  - The model:
      - Scheduling: model.md
      - The channel: channel.md
      - The link: link.md
      - The radio stack: stack.md
      - The uplink: uplink.md
      - Traffic and buffers: traffic.md
      - Queue managers: queues.md
      - Flows, TCP and arrivals: transport.md
      - Senders and congestion control: senders.md
      - Video calls: calls.md
      - Service between users: service.md
      - The network: network.md
      - Many antennas: antennas.md
  - Reference:
      - Scenario keys: scenario.md
      - Indicators: indicators.md
      - Commands and results: api.md
      - Python API: python.md
      - The run folder: log.md
      - Glossary: glossary.md
      - Upgrading: upgrading.md
  - Trust and speed:
      - Validation: validation.md
      - Performance: performance.md
      - The search: search.md
      - Architecture: architecture.md
