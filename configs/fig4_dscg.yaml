# The paper's Fig. 4: SM-CG against DS-CG, with a fixed bound.
# A value is the paper's unless it is marked as chosen or fitted.
name: fig4_dscg
runs: 500
snapshots: 4000
seed: 1                          # chosen
array: {elements: 16, spacing: 0.5}
snr_reference: array             # chosen: the paper's bounds need it
modulation: bpsk
desired: {doa_deg: 90, snr_db: 10}   # every angle is chosen: the paper gives none
interferers:
  - {count: 9, inr_db: 30, doa_deg: {uniform: [0, 180], guard: 10}}

# Chosen: the default loading (100) wherever none is written, and RLS's forgetting (0.999).
# The paper gives DS-CG a second "δ = 0.001" besides the bound. We read that as its loading.
algorithms:
  - {type: rls, label: RLS}

  # The printed bound, √(5σ²). It lies under the desired signal, so nearly every snapshot updates.
  - &sm {type: sm-cg, label: SM-CG, lambda_rule: printed, bound: &printed {type: fixed, value: 0.70711}}
  - &ds {type: ds-cg, label: DS-CG, forgetting: 0.999, eta: 0.8, order: 3, loading: 0.001, bound: *printed}

  # Fitted: twice that bound gives about the printed update rates.
  - {<<: *sm, label: SM-CG at 2δ, bound: &fitted {type: fixed, value: 1.41421}}
  - {<<: *ds, label: DS-CG at 2δ, bound: *fitted}

  # Chosen: DS-CG with SM-CG's loading, to compare like with like.
  - {<<: *ds, label: DS-CG at 2δ loaded, bound: *fitted, loading: 100}
