import sys

if not sys.flags.safe_path:
    del sys.path[0]  # the current folder, where a file such as signal.py would be imported

from smcg_sim.cli.main import main

main(prog_name="smcg-sim")
