version: 2

build:
  os: ubuntu-24.04
  tools:
    python: "3.11"
  jobs:
    install:
      # The reference imports every public module, so it needs PyTorch and JAX.
      - python -m pip install --constraint constraints.txt ".[train,jax,docs]"

sphinx:
  configuration: docs/conf.py
  fail_on_warning: true
