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
      A simulated 3U CubeSat has lost its x (roll) channel. It slews upside down and stops with the other two,
      under gravity-gradient and aerodynamic torque. The problem is A. V. Kramlikh's (Samara University).
    duration_s: 7100
    step_s: 0.1
    record_s: 10
    spacecraft: *cubesat
    orbit: *orbit
    atmosphere: {density_kg_m3: 2e-13, corotating: false}
    torques: [gravity_gradient, aerodynamic]
    initial: {frame: orbital, quaternion: [0.579, 0.579, 0.554, 0.1485], rate_deg_s: [0.1, 0.1, 0.1]}
    reorient: &slew
      target: {frame: orbital, quaternion: [0, 1, 0, 0], rate_deg_s: [0, 0, 0]}
      failed: [x]
      harmonics: 8
      max_torque_Nm: 1.5e-6
      max_rate_deg_s: 2
    expect:
      gentle: {figure: reorient.peak_torque_Nm, at_most: 5e-7}

  no-failure:
    <<: *demo
    description: The demo's slew with all three channels.
    reorient: {<<: *slew, failed: []}

  y-failed:
    <<: *demo
    description: The demo's slew without the y channel.
    reorient: {<<: *slew, failed: [y]}

  z-failed:
    <<: *demo
    description: The demo's slew without the z channel.
    reorient: {<<: *slew, failed: [z]}

  tumble:
    description: The same CubeSat tumbles with no torque on it.
    duration_s: 600
    spacecraft: {inertia_kg_m2: [0.0138, 0.0729, 0.0714]}
    orbit: *orbit
    torques: []
    initial: {rate_rad_s: [0.05, -0.03, 0.04]}
    expect:
      roll-swings: {max: wx_rad_s, at_least: 0.05, at_most: 0.053}

  detumble:
    description: A simulated 3U CubeSat leaves its deployer tumbling. Three coils slow it by the B-dot law.
    duration_s: 11500
    record_s: 10
    spacecraft: {inertia_kg_m2: [0.0138, 0.0729, 0.0714]}
    orbit: *orbit
    initial: {rate_deg_s: [5, -4, 3]}
    sensors:
      magnetometer: {period_s: 1, noise_nT: 100, bias_nT: [300, -200, 100], resolution_nT: 13}
    actuators:
      magnetorquers: {max_dipole_Am2: 0.2, pulse_s: 0.8, pause_s: 0.2}
    controller: {type: bdot, damping_Nms: 1.5e-4}
    expect:
      slow: {max: plant.rate_body, from_s: 11000, at_most: 0.3, unit: deg/s}

  slews:
    description: >-
      A simulated 3U CubeSat on a pyramid of four wheels, one of them failed, slews to the Sun, to nadir and to an
      inertial attitude. It steers by its true attitude and a noisy gyro.
    duration_s: 900
    spacecraft: {inertia_kg_m2: [0.0138, 0.0729, 0.0714]}
    orbit: *orbit
    initial: {rate_deg_s: [0.5, -0.3, 0.2]}
    sensors:
      gyro: {noise_deg_s: 0.005, bias_deg_s: 0.001, bias_walk_deg_s: 1e-5}
    actuators:
      wheels:
        axes: [[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]
        failed: [4]
        inertia_kg_m2: 2e-5
        max_torque_Nm: 2e-3
        max_speed_rpm: 7000
        viscous_friction_Nms: 1e-8
    controller:
      type: pointing
      bandwidth_rad_s: 0.2
      max_rate_deg_s: 1.5
      targets:
        - {mode: sun, axis: [0, 0, 1]}
        - {at_s: 300, mode: nadir}
        - {at_s: 600, mode: inertial, quaternion: [0, 1, 0, 0]}
    expect:
      on-the-sun: {max: pointing.error, from_s: 200, until_s: 299, at_most: 0.2, unit: deg}
      on-nadir: {max: pointing.error, from_s: 500, until_s: 599, at_most: 0.1, unit: deg}
      arrived: {final: plant.q_inertial_from_body, distance_from: [0, 1, 0, 0], at_most: 0.1, unit: deg}
      unhurried: {max: plant.rate_body, at_most: 1.7, unit: deg/s}

  wheel-pointing:
    description: >-
      A simulated 3U CubeSat points at nadir with three wheels for one orbit, on its true state.
      A magnetometer and a gyro are sampled alongside.
    duration_s: 5740
    step_s: 0.1
    record_s: 1
    spacecraft: {inertia_kg_m2: [0.0138, 0.0729, 0.0714]}
    orbit: {altitude_km: 550, inclination_deg: 97.57}
    magnetic_field: {degree: 1}
    torques: [gravity_gradient]
    initial: {quaternion: [0.754386, 0.175439, 0.350877, -0.526316], rate_rad_s: [0.01, -0.01, 0.02]}
    sensors:
      magnetometer: {noise_nT: 100}
      gyro: {noise_deg_s: 0.00573}
    actuators:
      wheels: {inertia_kg_m2: 2e-5, max_torque_Nm: 2e-3, max_speed_rpm: 7000}
    controller:
      type: pointing
      sensors: []
      targets: [{mode: nadir, quaternion: [0.5, -0.5, -0.5, -0.5]}]  # x along the radius, z along the orbit normal
      kp_Nm_rad: 2.5e-4
      kd_Nms_rad: 8e-3
    record:
      - magnetometer.field_sensor
      - gyro.rate_sensor
      - plant.gravity_gradient_torque_body
      - wheels.speeds
      - controller.pointing_error
    expect:
      pointed: {max: pointing.error, from_s: 600, at_most: 0.01, unit: deg}

  aist-2d:
    description: >-
      Ten simulated hours of a satellite like Aist-2D, with plausible sizes. It faces the Sun, slews to the Earth twice,
      and writes a gyro and two uncalibrated magnetometers as telemetry, for `attitwin reconstruct`.
    duration_s: 36000
    step_s: 1
    record_s: 30
    spacecraft: {inertia_kg_m2: [175, 200, 285]}
    orbit: {epoch: 2016-06-17T19:00:00Z, altitude_km: 490, inclination_deg: 97.3, raan_deg: 80, perturbations: [zonal]}
    sensors:
      gyro: {period_s: 12, noise_deg_s: 2e-5, bias_deg_s: [1.1e-4, 2e-5, -3.5e-5]}
      magnetometer:
        period_s: 21
        mounting: [0.9994, -0.01, 0.025, 0.02]
        scale_error: -0.01
        bias_nT: [3900, 3100, -2400]
        noise_nT: 650
      spare:
        type: magnetometer
        period_s: 21
        mounting: [0.8275, -0.3517, 0.1608, 0.4068]
        scale_error: 0.04
        bias_nT: [-3600, 1300, 1600]
        noise_nT: 900
    actuators:
      torque_actuator: {max_torque_Nm: 0.02}
    controller:
      type: pointing
      sensors: []
      bandwidth_rad_s: 0.01
      max_rate_deg_s: 0.1
      targets:
        - {mode: sun}
        - {at_s: 8000, mode: nadir}
        - {at_s: 13000, mode: sun}
        - {at_s: 22000, mode: nadir, quaternion: [0.7071, 0, 0, 0.7071]}
        - {at_s: 27000, mode: sun}
    telemetry: true
    expect:
      on-the-sun: {final: pointing.error, at_most: 1, unit: deg}

  coils-x-failed:
    description: >-
      The simulated CubeSat of the demo makes its slew by magnetorquers alone, in the IGRF field, with its x coil failed.
    duration_s: 7100
    step_s: 0.1
    record_s: 10
    spacecraft: *cubesat
    orbit: *orbit
    atmosphere: {density_kg_m3: 2e-13, corotating: false}
    torques: [gravity_gradient, aerodynamic]
    initial: {frame: orbital, quaternion: [0.579, 0.579, 0.554, 0.1485], rate_deg_s: [0.1, 0.1, 0.1]}
    actuators:
      magnetorquers: {max_dipole_Am2: 0.05, failed: [x]}
    reorient:
      target: {frame: orbital, quaternion: [0, 1, 0, 0], rate_deg_s: [0, 0, 0]}
      max_rate_deg_s: 2
    expect:
      on-target: {figure: reorient.attitude_error_deg, at_most: 1e-4}
      at-rest: {figure: reorient.rate_error_deg_s, at_most: 1e-6}

  wheel-failed:
    description: >-
      A simulated CubeSat has lost one wheel of a pyramid of four. The other three slew it by 120 degrees in a minute,
      against friction and within their speed limit.
    duration_s: 60
    step_s: 0.02
    record_s: 0.2
    spacecraft: {inertia_kg_m2: [0.0138, 0.0729, 0.0714]}
    orbit: *orbit
    actuators:
      wheels:
        axes: [[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]
        failed: [2]
        inertia_kg_m2: 1e-5
        max_torque_Nm: 1e-3
        max_speed_rpm: 3000
        initial_speed_rpm: [500, 0, 500, -500]
        viscous_friction_Nms: 1e-7
        coulomb_friction_Nm: 1e-5
    reorient:
      target: {quaternion: [0.5, 0.5, 0.5, 0.5]}
    expect:
      on-target: {figure: reorient.attitude_error_deg, at_most: 1e-4}
      at-rest: {figure: reorient.rate_error_deg_s, at_most: 1e-6}

  feedback:
    <<: *demo
    description: >-
      The demo's slew under feedback, on a simulated CubeSat that is not as planned, steering by noisy sensors and the
      MEKF. Its campaign draws each moment of inertia 3 % off, the density 30 % off and the initial attitude 1° off.
    step_s: 1
    spacecraft: {<<: *cubesat, inertia_kg_m2: [0.014214, 0.075087, 0.069258]}
    nominal: {spacecraft.inertia_kg_m2: [0.0138, 0.0729, 0.0714]}
    sensors:
      magnetometer: {noise_nT: 300}
      gyro: {noise_deg_s: 0.005, bias_deg_s: [0.01, -0.005, 0.008], bias_walk_deg_s: 1e-5}
      sun_sensor: {noise_deg: 0.5}
    estimator: {}
    reorient: {<<: *slew, feedback: true, tolerance_deg: 1, rate_tolerance_deg_s: 0.005}
    expect:
      arrived: {figure: reorient.attitude_error_deg, at_most: 1}
    campaign:
      vary:
        spacecraft.inertia_kg_m2[0]: {type: choice, values: [0.013386, 0.014214]}
        spacecraft.inertia_kg_m2[1]: {type: choice, values: [0.070713, 0.075087]}
        spacecraft.inertia_kg_m2[2]: {type: choice, values: [0.069258, 0.073542]}
        atmosphere.density_kg_m3: {type: choice, values: [1.4e-13, 2.6e-13]}
        initial.quaternion: {type: turn, angle_deg: 1}
      expect:
        reliable: {statistic: pass_rate, at_least: 0.95}

  foton-12:
    description: >-
      Five simulated days of an uncontrolled satellite like Foton-12, with plausible sizes. A constant torque spins it
      up against damping, at 0.215 per day towards 1.124 °/s. It writes a magnetometer as telemetry, for
      `attitwin reconstruct` and `attitwin evolve`.
    duration_s: 432000
    step_s: 10
    record_s: 300
    spacecraft:
      inertia_kg_m2: [2400, 10000, 10000]
      drag: {area_m2: 8, centre_of_pressure_m: [-0.05, 0, 0]}
    orbit:
      epoch: 1999-09-13T00:00:00Z
      altitude_km: 300
      eccentricity: 0.011
      inclination_deg: 62.8
      perturbations: [zonal]
    atmosphere: {f107: 150, ap: 15}
    initial: {quaternion: [0.8, 0.2, -0.4, 0.4], rate_deg_s: [0.6, 0.08, -0.08]}
    sensors:
      magnetometer: {period_s: 60, mounting: [0.9997, 0, 0.02, -0.015], bias_nT: [1500, -900, 600], noise_nT: 1700}
    components:
      atmosphere: {period_s: 120}
      spin_up:
        model: damped_torque
        parameters:
          constant_torque_body: [1.1716e-4, 0, 0]  # the damping times 1.124 °/s
          damping: [[5.9722e-3, 0, 0], [0, 0, 0], [0, 0, 0]]  # 2400 kg m² times 0.215 per day
    connections:
      plant.torque_body: spin_up.torque_body
    telemetry: true
    expect:
      spun-up: {final: wx_rad_s, at_least: 0.01649, at_most: 0.0165}  # the law gives 0.016496

  samsat-ion:
    description: >-
      Two-stage attitude determination of a simulated, tumbling CubeSat, after the Monte Carlo that Kramlikh and others
      published for SamSat-ION. QUEST starts an MEKF, and the magnetometer alone corrects it. The truth has drag in
      NRLMSISE-00's atmosphere, and the campaign draws each moment of inertia 2 % off the filter's.
    duration_s: 5740
    step_s: 1
    record_s: 10
    spacecraft: *cubesat
    orbit: *orbit
    atmosphere: {f107: 150, ap: 15}
    initial: {quaternion: [0.579, 0.579, 0.554, 0.1485], rate_deg_s: [0.5, -0.7, 0.3]}
    sensors:
      magnetometer: {noise_nT: 300}
      sun_sensor: {max_error_deg: 10}
    estimator: {correct_with: [magnetometer]}
    expect:
      converged: {final: knowledge.convergence_time, at_most: 2000}
      error: {final: knowledge.mean_error, at_most: 1, unit: deg}
      quest: {final: knowledge.single_frame_mean_error, at_most: 10, unit: deg}
      nees: {final: knowledge.mean_nees, at_most: 15}
    campaign:
      vary:
        orbit.argument_of_latitude_deg: {type: uniform, low: 0, high: 360}
        initial.quaternion: {type: attitude}
        initial.rate_deg_s: {type: uniform, low: -1, high: 1}
        spacecraft.inertia_kg_m2[0]: {type: choice, values: [0.013524, 0.014076]}
        spacecraft.inertia_kg_m2[1]: {type: choice, values: [0.071442, 0.074358]}
        spacecraft.inertia_kg_m2[2]: {type: choice, values: [0.069972, 0.072828]}
      expect:
        quick: {statistic: mean, of: converged, at_most: 865}
        accurate: {statistic: mean, of: error, at_most: 0.35}
        reliable: {statistic: pass_rate, at_least: 0.95}
        consistent: {statistic: mean, of: nees, at_least: 2, at_most: 4}

  meteor-m:
    description: >-
      Two simulated days of a 2.7 t satellite like Meteor-M in its magneto-gyroscopic safe mode. The inertia and the
      sizes of the wheel, coils and array are plausible choices, not published ones. It has satellite navigation for
      12 hours, then none, and then magnetic navigation, once that has found the orbit from a cold start.
    duration_s: 172800
    step_s: 1
    record_s: 60
    spacecraft: {inertia_kg_m2: [5500, 7000, 4000], residual_dipole_Am2: [12, -8, 10]}
    orbit: {altitude_km: 830, inclination_deg: 98.77, raan_deg: 64, perturbations: [zonal]}
    torques: [gravity_gradient, residual_dipole]
    initial: {frame: orbital, quaternion: [0.8, 0.3, -0.4, 0.33], rate_deg_s: [0.03, 0.03, -0.03]}
    sensors:
      magnetometer:
        period_s: 6
        noise_nT: 100
        bias_nT: [250, -200, 150]
        scale_error: [0.004, -0.003, 0.002]
        nonorthogonality: [[0, 0.005, -0.003], [-0.003, 0, 0.004], [0.004, -0.005, 0]]
        resolution_nT: 30
      gnss: {period_s: 6, noise_m: 20, noise_m_s: 0.1, on_s: 43200, off_s: 1e6}
    actuators:
      wheels:
        axes: [[0, 1, 0]]
        inertia_kg_m2: 0.13
        initial_speed_rpm: 3000
        max_torque_Nm: 0.1
        coulomb_friction_Nm: 5e-3
      magnetorquers: {max_dipole_Am2: 300, relay: true, deadband_Am2: 150, pulse_s: 5, pause_s: 1}
    controller:
      type: safe_mode
      field_degree: 6
      navigator: {warm_start: false, period_min: 101}
    solar_arrays:
      array:
        cell: {open_circuit_V: 0.6, short_circuit_A: 2.4, series_ohm: 0.005}
        cells: 72
        strings: 60
        turns_about: [1, 0, 0]
        max_voltage_V: 34
        max_current_A: 130
        period_s: 6
    expect:
      # Pointing is judged 9 h after the start, which leaves time for the acquisition, and 7 h after the navigator settles.
      by-satellites: {max: pointing.error, from_s: 32400, until_s: 43199, at_most: 6, unit: deg}
      pitch-axis: {max: safe_mode.pitch_axis_error, from_s: 43200, at_most: 15, unit: deg}
      by-the-field: {max: pointing.error, from_s: 129600, at_most: 10, unit: deg}
      no-navigation: {max: controller.source, from_s: 43200, until_s: 100800, at_most: 0}
      magnetic-navigation: {min: controller.source, from_s: 122400, at_least: 2}
      powered: {rms: array.power, from_s: 43200, at_least: 2500}

  twin: &twin
    description: >-
      A simulated 3U CubeSat tumbles into eclipse. Its digital twin, which assumes an inertia that is 2 % off, finds
      the attitude and raises no alarm.
    duration_s: 4800
    step_s: 1
    record_s: 5
    spacecraft: {inertia_kg_m2: [0.0138, 0.0729, 0.0714]}
    orbit: &sunlit {<<: *orbit, argument_of_latitude_deg: 100}
    initial: {quaternion: [0.579, 0.579, 0.554, 0.1485], rate_deg_s: [0.6, -0.4, 0.5]}
    sensors:
      magnetometer: {noise_nT: 300}
      gyro: {noise_deg_s: 0.005, bias_deg_s: [0.01, -0.005, 0.008], bias_walk_deg_s: 1e-5}
      sun_sensor: {noise_deg: 0.5}
      gnss_visibility: {}
    actuators: {magnetorquers: {max_dipole_Am2: 0.2}}
    estimator: {type: twin}
    nominal: {spacecraft.inertia_kg_m2: [0.0141, 0.0715, 0.0728]}
    expect:
      known: &known {max: knowledge.error, from_s: 100, at_most: 5, unit: deg}
      mode: {max: estimator.mode, at_most: 0}

  twin-no-gyro:
    <<: *twin
    description: The simulated gyro's bias jumps. The twin isolates it, and takes it back when it recovers.
    faults: [{signal: "gyro.rate_sensor[2]", kind: bias, value: 0.05, unit: deg/s, at_s: 300, until_s: 2000}]
    expect:
      known: *known
      isolated: {max: estimator.mode, distance_from: 1, from_s: 360, until_s: 2000, at_most: 0}
      taken-back: {final: estimator.mode, at_most: 0}

  twin-no-sun:
    <<: *twin
    description: The simulated Sun sensor sticks. The twin carries on with the field, the gyro and the GNSS antenna.
    faults: [&sun-stuck {signal: sun_sensor.sun_sensor, kind: stuck, at_s: 300}]
    expect:
      known: *known
      isolated: {max: estimator.mode, distance_from: 2, from_s: 360, at_most: 0}

  twin-no-magnetometer:
    <<: *twin
    description: The simulated magnetometer gains a bias. The twin carries on with the Sun, the gyro and the antenna.
    faults: [&field-bias {signal: "magnetometer.field_sensor[1]", kind: bias, value: 3000, unit: nT, at_s: 300}]
    expect:
      known: *known
      isolated: {max: estimator.mode, distance_from: 3, from_s: 360, at_most: 0}

  twin-sun-and-antenna:
    <<: *twin
    description: The simulated magnetometer and then the gyro fail. The Sun and the GNSS antenna are left.
    faults: [*field-bias, &gyro-dead {signal: gyro.rate_sensor, kind: dead, at_s: 500}]
    expect:
      known: *known
      isolated: {max: estimator.mode, distance_from: 4, from_s: 560, at_most: 0}

  twin-one-vector:
    <<: *twin
    description: >-
      The simulated Sun sensor and gyro fail, with the GNSS receiver off.
      The twin follows the dynamics by the field alone.
    components: {gnss_visibility: {parameters: {on_time: 0, off_time: 1}}}
    faults: [*sun-stuck, *gyro-dead]
    expect:
      known: *known
      isolated: {max: estimator.mode, distance_from: 5, from_s: 560, at_most: 0}

  survive:
    description: >-
      A simulated small satellite slews by 120 degrees. On the way its gyro sticks, and then its z torque channel dies.
      The digital twin finds both from the measurements, and the feedback plans anew and arrives with two channels.
    duration_s: 900
    step_s: 1
    spacecraft: {inertia_kg_m2: [0.102, 0.158, 0.201]}
    orbit: *sunlit
    initial: {rate_deg_s: [0.1, 0, -0.1]}
    sensors:
      magnetometer: {noise_nT: 50}
      gyro: {noise_deg_s: 0.001, bias_deg_s: 0.001}
      sun_sensor: {noise_deg: 0.05}
      gnss_visibility: {}
    estimator: {type: twin}
    nominal: {spacecraft.inertia_kg_m2: [0.10, 0.16, 0.20]}
    reorient:
      target: {quaternion: [0.5, 0.5, 0.5, 0.5]}
      max_torque_Nm: 1e-4
      tolerance_deg: 0.5
      rate_tolerance_deg_s: 0.02
      feedback: true
      fails_at_s: {z: 150}
    faults: [{signal: gyro.rate_sensor, kind: stuck, at_s: 90}]
    expect:
      gyro-isolated: {min: estimator.gyro_failed, from_s: 110, at_least: 1}
      z-isolated: {max: estimator.failed, distance_from: [0, 0, 1], from_s: 300, at_most: 0}
      known: {max: knowledge.error, from_s: 30, at_most: 1, unit: deg}
