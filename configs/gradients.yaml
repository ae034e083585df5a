experiment: gradients
page: gradients
studies: [targets, slopes, recovery]
targets:
  edge: 48
  steps: {F: 70, K: 50}
  samples: 48
  fine_samples: 8
  factors: {F: [0.85, 1.35], K: [0.5, 2.0]}
  models:
    grain: {porosity: 0.2, spacing: 10um, diameter: 150um}
    gaussian: {porosity: 0.3, spacing: 10um}
slopes:
  edge: 40
  samples: {difference: 40, gradient: 120}
  # These slopes are small beside their scatter.
  more_samples:
    grain F: {gradient: 3000, difference: 500, raw_elongation: 5000}
  models:
    grain: {porosity: 0.2, spacing: 10um, diameter: 150um, elongation: 0.15, vacancies: 0.05}
    gaussian: {porosity: 0.3, spacing: 10um}
  # Half-widths of the differences, in the units in which the parameters are stored. The slope of F in
  # the elongation changes its sign within 0.25.
  steps: {log_diameter: 0.1, raw_size_spread: 0.25, raw_angularity: 0.25, raw_elongation: 0.1, raw_jitter: 0.15,
          raw_vacancies: 0.3, raw_compaction: 0.2, raw_rounding: 0.3, raw_patchiness: 0.3, raw_roughness_1: 0.08,
          raw_roughness_2: 0.2, raw_roughness_3: 0.12, raw_roughness_4: 0.12, raw_roughness_5: 0.12,
          porosity_logit: 0.1, covariance.log_length: 0.12, covariance.logits: 0.6}
recovery:
  edge: 40
  steps: 50
  samples: 12
  porosity: 0.35
  length: 6.5
  log_dir: runs/gradients
