# yaml-language-server: $schema=scenario.schema.json
# Run every scenario below with `attitwin run THIS-FILE`, or one by adding its name.
format_version: 1

scenarios:
  my-satellite:
    description: A 3U CubeSat slews to face the Earth without its y channel.
    duration_s: 6000
    step_s: 0.1                                  # the co-simulation's step
    record_s: 10                                 # a row of timeseries.csv
    spacecraft:
      inertia_kg_m2: [0.0138, 0.0729, 0.0714]    # principal moments, or three rows of the tensor
      drag: {area_m2: 0.01, coefficient: 2.2, centre_of_pressure_m: [-0.06, 0, 0]}
    orbit:
      epoch: 2025-01-01T00:00:00Z
      altitude_km: 550
      inclination_deg: 97.57
    atmosphere: {density_kg_m3: 2e-13}
    torques: [gravity_gradient, aerodynamic]
    initial:
      frame: orbital                             # X forward, Y along the orbit normal, Z up; or inertial
      quaternion: [0.5, 0.5, 0.5, 0.5]           # scalar first, from the body to that frame
      rate_deg_s: [0.05, 0, 0.05]                # relative to inertial space, in body axes
    reorient:                                    # remove this section to let the spacecraft coast
      target: {frame: orbital, quaternion: [1, 0, 0, 0], relative_rate_deg_s: [0, 0, 0]}
      failed: [y]                                # up to two of x, y and z
      harmonics: 8
      max_torque_Nm: 1.5e-6
      max_rate_deg_s: 2
