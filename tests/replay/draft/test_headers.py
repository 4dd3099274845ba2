"""Headers as real loggers write them, over simulated readings: the right columns and units are chosen."""

import tomllib
from functools import cache

import numpy as np
import pytest

from replay.scenario.draft import scenario as drafting
from sensors.tables import open_tables
from sensors.tables.units import UNITS
from tests.replay.draft import made_up_logs as logs

G, DEGREE, FOOT = logs.G, np.pi / 180, 0.3048

# A heading, then what it holds: a quantity and the size of its unit in SI, or else a decoy.
HEADERS = {
    "SensorLog": (
        logs.car,
        "loggingSample(N)=n locationTimestamp_since1970(s)=epoch locationLatitude(WGS84)=lat "
        "locationLongitude(WGS84)=lon locationAltitude(m)=gnss locationSpeed(m/s)=speed "
        "locationVerticalAccuracy(m)=4 locationHorizontalAccuracy(m)=5 "
        "accelerometerTimestamp_sinceReboot(s)=t "
        f"accelerometerAcceleration{{A}}(G)=accel/{G} "
        f"gyroRotation{{A}}(rad/s)=gyro magnetometer{{A}}(µT)=mag "
        "motionUserAcceleration{A}(G)=linear",
    ),
    "RaceBox": (
        logs.car,
        f"Record=n Time=t Latitude=lat Longitude=lon Altitude=gnss Speed=speed GForce{{A}}=accel/{G} Lap=1 "
        f"Gyro{{A}}=gyro/{DEGREE}",
    ),
    "OpenLog": (
        logs.multirotor,
        f"micros=t/1e-6 a{{A}}=accel/{G / 1000} g{{A}}=gyro/{DEGREE} m{{A}}=mag imu_degC=25 gps_Lat=lat/1e-7 "
        "gps_Long=lon/1e-7 gps_Alt=gnss/1e-3 gps_SIV=9 gps_FixType=3 pressure_Pa=pressure altitude_m=rise "
        "output_Hz=25",
    ),
    "Eggtimer": (
        logs.rocket,
        f"T=t/1e-3 Alt=height/{FOOT} Veloc=speed Filt_Alt=rise FVeloc=speed LDA=0 Apogee=0",
    ),
    "RRC3": (
        logs.rocket,
        "Time=t Altitude=rise Pressure=pressure/100 Velocity=speed Temperature=70 Voltages=9",
    ),
    "Altimax": (logs.rocket, "ZEIT=t HEIGHT_FILTER=rise PRESS_FILTER=pressure ACCEL=axial SPEED=speed"),
    "blackbox": (
        logs.multirotor,
        f"loopIteration=n time_(us)=t/1e-6 axisP[{{i}}]=mag "
        f"rcCommand[{{i}}]=mag gyroADC[{{i}}]=gyro/{DEGREE} "
        f"accSmooth[{{i}}]=accel/{G / 2048} baroAlt_(cm)=height/0.01 vbatLatest_(V)=16",
    ),
    "MT Manager": (
        logs.car,
        "PacketCounter=n SampleTime=t Acc_{A}=accel FreeAcc_{A}=linear Gyr_{A}=gyro Mag_{A}=mag Latitude=lat "
        "Longitude=lon Altitude=gnss",
    ),
    "Physics Toolbox": (
        logs.car,
        f"time=t gF{{a}}=accel/{G} a{{a}}=linear w{{a}}=gyro p=pressure/100 "
        f"B{{a}}=mag Latitude=lat Longitude=lon",
    ),
    "rostopic": (
        logs.multirotor,
        "%time=t/1e-9 field.header.seq=n field.orientation.{a}=mag field.angular_velocity.{a}=gyro "
        "field.angular_velocity_covariance{i}=0 field.linear_acceleration.{a}=accel",
    ),
    "FlySight": (
        logs.multirotor,
        "time=t lat=lat lon=lon hMSL=gnss velN=north velE=east velD=down "
        "hAcc=3 vAcc=4 sAcc=1 gpsFix=3 numSV=9",
    ),
    "unnamed": (logs.rocket, f"t=t c{{i}}=gyro/{DEGREE} d{{i}}=accel/{G} e=20 k=pressure"),
    "Featherweight": (
        logs.rocket,
        f"Year=2026 Flight_Time_(s)=t Sync=n Gyro_{{A}}=gyro/{DEGREE} Accel_{{A}}=accel/{G} "
        "Baro_Press_(atm)=pressure/101325 Inertial_Altitude=rise",
    ),
    "Altus Metrum": (
        logs.rocket,
        "#version=6 serial=1 flight=1 call=0 time=t acceleration=less_g pressure=pressure altitude=rise "
        f"height=rise accel_{{a}}=accel gyro_{{r}}=gyro/{DEGREE} locked=1 nsat=9 latitude=lat longitude=lon "
        "altitude=gnss pad_range=rise",
    ),
    "EuRoC": (logs.multirotor, "#timestamp_[ns]=t/1e-9 w_RS_S_{a}_[rad_s^-1]=gyro a_RS_S_{a}_[m_s^-2]=accel"),
}
KEYS = {"accel": "accel", "axial": "accel", "gyro": "gyro", "pressure": "pressure", "height": "height"}
KEYS |= {"gnss": "height", "lat": "latitude", "lon": "longitude", "north": "velocity"}


@cache
def readings(vehicle):
    rng = np.random.default_rng(4)
    truth = vehicle(rng)
    east, north, up = truth.position.T
    velocity = np.gradient(truth.position, logs.STEP, axis=0)

    def noisy(values, noise):
        return values + noise * rng.standard_normal(values.shape)

    def held(values, noise):
        return noisy(values, noise)[np.arange(len(values)) // 20 * 20]

    return {
        "t": truth.time + 300,
        "n": np.arange(len(up)) / 4,
        "epoch": held(truth.time + 1.7e9, 0),
        "accel": noisy(truth.force, 0.05),
        "axial": noisy(truth.force[:, 2], 0.05),
        "less_g": noisy(truth.force[:, 2] - G, 0.05),
        "linear": noisy(truth.force - truth.force[0], 0.05),
        "gyro": noisy(truth.rate, 0.003),
        "mag": noisy(0 * truth.rate + 30, 1),
        "pressure": noisy(101325 * (1 - 2.25577e-5 * (200 + up)) ** 5.25588, 3),
        "height": noisy(up, 0.3),
        "rise": noisy(up, 0.3),
        "speed": np.linalg.norm(velocity, axis=1),
        "lat": 47 + held(north, 0.5) / 111_171,
        "lon": 8.5 + held(east, 0.5) / 76_056,
        "gnss": 200 + held(up, 0.5),
        "north": held(velocity[:, 1], 0.1),
        "east": held(velocity[:, 0], 0.1),
        "down": held(-velocity[:, 2], 0.1),
    }


@pytest.mark.parametrize("logger", HEADERS)
def test_the_columns_and_units_of_a_real_header_are_found(logger, tmp_path, monkeypatch):
    monkeypatch.setattr(drafting, "MOST_SAMPLES", 0)
    vehicle, header = HEADERS[logger]
    values, headings, columns, expected = readings(vehicle), [], [], set()
    for heading, holds in (each.split("=") for each in header.split()):
        quantity, _, size = holds.partition("/")
        if quantity in KEYS:
            expected.add((KEYS[quantity], len(columns) + 1, f"{float(size or 1):.3g}"))
        column = (
            values[quantity] / float(size or 1) if quantity in values else 0 * values["t"] + float(quantity)
        )
        for i in range(3 if "{" in heading else 1):
            headings.append(heading.format(a="xyz"[i], A="XYZ"[i], i=i, r=["roll", "pitch", "yaw"][i]))
            columns.append(column[:, i] if column.ndim > 1 else column)
    header = ",".join(headings).replace("_[", " [").replace("_s^", " s^")
    np.savetxt(tmp_path / "log.csv", np.column_stack(columns)[::4], "%.12g", ",", header=header, comments="")
    log = open_tables(tmp_path / "log.csv")
    draft = drafting.draft_scenario([log], tmp_path / "out.toml", drafting.Given())

    sizes = {unit: size for units in UNITS.values() for unit, size in units.items()}
    found = set()
    for sensor in tomllib.loads(draft.text)["sensors"]:
        for key in set(KEYS.values()) & set(sensor["table"]):
            given = sensor["table"][key]
            first = log.table().column(given.get("column") or given["columns"][0]).number
            size = sizes[given["unit"]] * given.get("scale", 1) / (DEGREE if key.endswith("itude") else 1)
            found.add((key, first, f"{size:.3g}"))
    assert found == expected
    # A bare "Altitude" that no other sensor follows may be in feet.
    assert ["unit of Altitude" in each for each in draft.doubts] == [True] * (
        logger in ("RaceBox", "MT Manager")
    )
