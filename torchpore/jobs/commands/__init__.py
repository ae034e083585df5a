"""The commands: each module holds one `Job`, named after it. They import torch only when they run."""
