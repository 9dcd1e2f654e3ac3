# How the efficiencies move with what the paper leaves open. Each remedy has its own baseline.
# Cost: under a minute.
design: [uniform, normal_centred]
k: 1
n: [100, 500]
delta: 1
estimator: [ht, average, ch, ch_lam_0_01, ch_lam_0_1, ch_lam_0_5,
            average_r2, ch_r2, average_r5, ch_r5, average_ridge, ch_ridge]

regions:
  wide: [5%, 95%]
  middle: [25%, 75%]
  unweighted: {range: [0%, 100%], weight: 1}

estimators:
  ch_lam_0_01: &ch {_target_: simstudy.ChoiHall, lam: 0.01, sweep: base__bandwidth}
  ch_lam_0_1: {<<: *ch, lam: 0.1}
  ch_lam_0_5: {<<: *ch, lam: 0.5}

  ht_r2: {model: &r2 {_target_: simstudy.LocalPolynomial, sparse: {_target_: simstudy.HallTurlach, r: 2}}, sweep: bandwidth}
  ht_r5: {model: &r5 {_target_: simstudy.LocalPolynomial, sparse: {_target_: simstudy.HallTurlach, r: 5}}, sweep: bandwidth}
  ht_ridge: {model: &ridge {_target_: simstudy.LocalPolynomial, sparse: ridge}, sweep: bandwidth}

  average_r2: &average {_target_: simstudy.VarianceReduced, base: *r2, sweep: base__bandwidth, baseline: ht_r2}
  average_r5: {<<: *average, base: *r5, baseline: ht_r5}
  average_ridge: {<<: *average, base: *ridge, baseline: ht_ridge}

  ch_r2: {<<: *ch, lam: null, base: *r2, baseline: ht_r2}
  ch_r5: {<<: *ch, lam: null, base: *r5, baseline: ht_r5}
  ch_ridge: {<<: *ch, lam: null, base: *ridge, baseline: ht_ridge}

report:
  sensitivity: {function: simstudy.papers.cheng_peng_wu_2007.sensitivity}
