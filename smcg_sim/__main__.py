from smcg_sim.cli.main import main

main(prog_name="smcg-sim")
