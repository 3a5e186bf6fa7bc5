# One closed loop, on attitwin's plant and on MyPlant.fmu. Build that first: pythonfmu build -f my_plant.py
scenarios:
  ours: &loop
    description: A simulated CubeSat turns to nadir on three wheels.
    duration_s: 200
    spacecraft: {inertia_kg_m2: [0.0138, 0.0729, 0.0714]}
    orbit: {altitude_km: 550, inclination_deg: 97.57}
    torques: []
    initial: {rate_deg_s: [1, -2, 1]}
    sensors:
      gyro: {noise_deg_s: 0.005}
    actuators:
      wheels: {inertia_kg_m2: 2e-5, max_torque_Nm: 2e-3, max_speed_rpm: 7000}
    controller: {type: pointing, bandwidth_rad_s: 0.2, targets: [{mode: nadir}]}

  mine:
    <<: *loop
    components:
      plant:
        fmu: MyPlant.fmu
        ports:
          q_inertial_from_body: [qw, qx, qy, qz]
          rate_body: {variables: [wx, wy, wz], unit: deg/s}
          torque_body: [Mx, My, Mz]
          inertia: [Jx, Jy, Jz]
          q_inertial_from_body_start: [qw0, qx0, qy0, qz0]
          rate_body_start: {variables: [wx0, wy0, wz0], unit: deg/s}
