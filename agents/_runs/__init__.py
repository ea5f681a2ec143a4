"""What defines a run and how it is stored. Nothing here imports PyTorch until an agent loads."""
