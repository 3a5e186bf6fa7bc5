# Its baseline holds an estimate, and so depends on the numbers that are read from the stored calibration.
format_version: 1
scenarios:
  estimate:
    duration_s: 60
    step_s: 1
    record_s: 20
    spacecraft: {inertia_kg_m2: identified/result.json}
    orbit: {altitude_km: 500, inclination_deg: 51.6}
    initial: {rate_deg_s: [1, -0.5, 0.4]}
    sensors: {magnetometer: {noise_nT: 100}, sun_sensor: {noise_deg: 0.2}}
    estimator: {magnetometer: {calibration_file: calibration/result.json}}
    record: [estimator.q_inertial_from_body]
