# `make lint` installs these tools at their pinned versions.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, import layers and pyright
        entry: make lint
        language: system
        types: [python]
        pass_filenames: false
