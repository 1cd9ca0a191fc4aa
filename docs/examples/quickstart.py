"""Test a small survey in which income is missing more often for older people."""

import sys

import pdmcar

# The result holds "χ²", which a Windows pipe's default encoding lacks.
sys.stdout.reconfigure(errors="replace")

df = pdmcar.example_frame()
print(df.mcar.test().summary())
