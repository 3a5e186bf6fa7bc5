# The scenarios that ship with attitwin. `attitwin run NAME` runs one; docs/scenarios.md explains every key.
format_version: 1

templates:
  cubesat: &cubesat
    inertia_kg_m2: [0.0138, 0.0729, 0.0714]
    drag: {area_m2: 0.01, coefficient: 2.2, centre_of_pressure_m: [-0.06, 0, 0]}
  sun-synchronous: &orbit
    epoch: 2025-01-01T00:00:00Z
    altitude_km: 550
    inclination_deg: 97.57
    raan_deg: 60

scenarios:
  demo: &demo
    description: >-
      A simulated 3U CubeSat has lost its x (roll) channel. It turns over and stops with the other two,
      under gravity-gradient and aerodynamic torque. The problem is A. V. Kramlikh's (Samara University).
    duration_s: 7100
    step_s: 0.1
    record_s: 10
    spacecraft: *cubesat
    orbit: *orbit
    atmosphere: {density_kg_m3: 2e-13, corotating: false}
    torques: [gravity_gradient, aerodynamic]
    initial: {frame: orbital, quaternion: [0.579, 0.579, 0.554, 0.1485], rate_deg_s: [0.1, 0.1, 0.1]}
    reorient: &turn-over
      target: {frame: orbital, quaternion: [0, 1, 0, 0], rate_deg_s: [0, 0, 0]}
      failed: [x]
      harmonics: 8
      max_torque_Nm: 1.5e-6
      max_rate_deg_s: 2

  no-failure:
    <<: *demo
    description: The demo's turn with all three channels.
    reorient: {<<: *turn-over, failed: []}

  y-failed:
    <<: *demo
    description: The demo's turn without the y channel.
    reorient: {<<: *turn-over, failed: [y]}

  z-failed:
    <<: *demo
    description: The demo's turn without the z channel.
    reorient: {<<: *turn-over, failed: [z]}

  tumble:
    description: The same CubeSat tumbles with no torque on it.
    duration_s: 600
    spacecraft: {inertia_kg_m2: [0.0138, 0.0729, 0.0714]}
    orbit: *orbit
    torques: []
    initial: {rate_rad_s: [0.05, -0.03, 0.04]}
