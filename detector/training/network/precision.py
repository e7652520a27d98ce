"""The number type that training computes in."""

import torch

FAST_FLOAT = torch.bfloat16 if torch.cpu.get_capabilities().get("avx512_bf16") else torch.float32
"""bfloat16 at least halves the time of a step, where the processor has it."""
