"""One PID controller as C, as a Python class and as a declared model."""

FILES = {
    "pid.c": """
static double kp, kd, integral[3];
void pid_init(double p, double d) { kp = p, kd = d; }
void pid_step(double h, const double q[4], const double w[3], double torque[3]) {
    for (int i = 0; i < 3; i++) {
        integral[i] += h * q[i + 1];
        torque[i] = -kp * q[i + 1] - kd * w[i] - 1e-5 * integral[i];
    }
}
""",
    "pid.py": """
import attitwin

class Pid:
    parameters = {"kp": (0, "1"), "kd": (0, "1")}
    inputs = {"q_inertial_from_body": ([1, 0, 0, 0], "1"), "rate_body": ([0, 0, 0], "rad/s")}
    outputs = {"command_body": ([0, 0, 0], "N.m")}
    integral = 0

    def step(self, time, step):
        self.integral = self.integral + step * self.q_inertial_from_body[1:]
        self.command_body = -self.kp * self.q_inertial_from_body[1:] - self.kd * self.rate_body - 1e-5 * self.integral

def pid():
    m = attitwin.Model("pid")
    q, w = m.input("q_inertial_from_body", [1, 0, 0, 0]), m.input("rate_body", [0, 0, 0], unit="rad/s")
    before = m.state("integral", [0, 0, 0], output=False)
    m.update(before, integral := before + m.step * q[1:])
    m.output("command_body", -m.parameter("kp", 0) * q[1:] - m.parameter("kd", 0) * w - 1e-5 * integral, unit="N.m")
    return m
""",
}
PID = {
    "c": "pid.c",
    "init": "pid_init(kp, kd)",
    "step": "pid_step(step, q_inertial_from_body, rate_body, command_body)",
    "inputs": {"q_inertial_from_body": 4, "rate_body": {"size": 3, "unit": "rad/s"}},
    "outputs": {"command_body": {"size": 3, "unit": "N.m"}},
}
ENTRIES = {"declared": {"model": "pid.py:pid"}, "C": PID, "Python": {"python": "pid.py:Pid"}}


def pointing(controller, duration_s=30, period_s=0.1):
    return {
        "duration_s": duration_s,
        "spacecraft": {"inertia_kg_m2": [0.02, 0.05, 0.06]},
        "orbit": {"altitude_km": 550},
        "initial": {"quaternion": [0.9, 0.3, -0.3, 0.1], "rate_deg_s": [1, 2, -1]},
        "actuators": {"torque_actuator": {"max_torque_Nm": 1e-3}},
        "components": {"controller": controller | {"parameters": {"kp": 2e-3, "kd": 1e-2}, "period_s": period_s}},
    }
