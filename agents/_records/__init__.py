"""What is stored. Nothing here imports PyTorch until an agent loads.

`formats` defines each JSON file, `files` writes and reads them, and `saved` is a saved agent.
"""
