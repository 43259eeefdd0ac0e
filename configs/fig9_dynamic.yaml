# The paper's Fig. 9: four more interferers enter halfway through.
# A value is the paper's unless it is marked as chosen or fitted.
name: fig9_dynamic
runs: 500
snapshots: 6000                  # chosen: as long after the change as before it
seed: 1                          # chosen
array: {elements: 16, spacing: 0.5}
snr_reference: array             # chosen: the paper's bounds need it
modulation: bpsk
desired: {doa_deg: 90, snr_db: 10}   # every angle is chosen: the paper gives none
interferers:
  - {count: 7, inr_db: 35, doa_deg: {uniform: [0, 180], guard: 10}}
  - {count: 4, inr_db: 35, doa_deg: {uniform: [0, 180], guard: 10}, start: 3000}

# Chosen: the steps, and the defaults for loading (100), forgetting (0.999) and AP's order (3).
# The bound has Fig. 5's PIDB values, with the two that are printed swapped put right.
algorithms:
  - {type: sg, label: SG, step: 1.5e-5}
  - {type: sm-sg, label: SM-SG, bound: &pidb {type: pidb, scale: 19, smoothing: 0.98}}
  - {type: ap, label: AP, step: 0.015}
  - {type: sm-ap, label: SM-AP, bound: *pidb}
  - {type: rls, label: RLS}
  - {type: sm-rls, label: SM-RLS, bound: *pidb}
  - {type: cg, label: CG}
  - {type: ds-cg, label: DS-CG, bound: *pidb}
  - {type: sm-cg, label: SM-CG, bound: *pidb, lambda_rule: printed}
