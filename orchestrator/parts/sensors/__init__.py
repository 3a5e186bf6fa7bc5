"""The types of sensor."""

from .gnss import Gnss
from .gnss_visibility import GnssVisibility
from .gyro import Gyro
from .horizon_sensor import HorizonSensor
from .light_sensors import LightSensors
from .magnetometer import Magnetometer
from .sensor import Sensor
from .sun_sensor import SunSensor

SENSOR_TYPES: dict[str, type[Sensor]] = {
    "magnetometer": Magnetometer,
    "gyro": Gyro,
    "sun_sensor": SunSensor,
    "light_sensors": LightSensors,
    "gnss": Gnss,
    "gnss_visibility": GnssVisibility,
    "horizon_sensor": HorizonSensor,
}
