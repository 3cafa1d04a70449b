"""A log of latitudes and longitudes gives the bearings that the station sees."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hbisac as hb

TRACK = "time,latitude,longitude,altitude (m)\n1,48.0100,11.0000,30\n2,48.0100,11.0149,35\n"
HERE = {"station": (48, 11)}


@pytest.fixture
def load(tmp_path):
    def load(content, **arguments):
        (tmp_path / "log.csv").write_text(content, encoding="utf-8")
        return np.rad2deg(hb.load_angles(tmp_path / "log.csv", **arguments))

    return load


@pytest.mark.parametrize(
    "header", ["x,y,snr", "X (m),Y (m),foo", "pos_x,pos_y,pos_z", "posX,posY,t", "east,north,up"]
)
def test_cartesian_positions_are_not_offered_as_angles(load, header):
    with pytest.raises(hb.InputError, match=r"are positions.*np.arctan2\(y, x\)"):
        load(f"{header}\n-1.0,2.0,5\n1.0,1.0,7\n", unit="deg")


def test_an_angle_beside_cartesian_positions_is_read(load):
    np.testing.assert_allclose(load("x,y,azimuth (deg)\n1,2,30\n3,4,40\n"), [30, 40])
    np.testing.assert_allclose(load("x,y\n1,20\n3,40\n", column="y", unit="deg"), [20, 40])
    with pytest.raises(hb.InputError, match="leaves it open"):
        load("x (deg),y (deg)\n1,2\n3,4\n")


def travel(station, bearing, metres):
    """The end of a geodesic of WGS84, by integrating its differential equations."""
    a, e2 = 6378137.0, 6.69437999014e-3

    def slope(_, state):
        latitude, _, heading = state
        w = np.sqrt(1 - e2 * np.sin(latitude) ** 2)
        eastward = np.sin(heading) * w / (a * np.cos(latitude))
        return np.cos(heading) * w**3 / (a * (1 - e2)), eastward, eastward * np.sin(latitude)

    start = np.deg2rad([*station, bearing])
    end = solve_ivp(slope, (0, metres), start, rtol=1e-12, atol=1e-14).y[:2, -1]
    latitude, longitude = np.rad2deg(end)
    return latitude, (longitude + 180) % 360 - 180


@pytest.mark.parametrize("station", [(48, 11), (0, 0), (-33.9, -70.6), (-17, 179.999), (78, -180)])
@pytest.mark.parametrize(("metres", "error"), [(5, 1e-6), (20e3, 1e-6), (1000e3, 1e-3)])
@pytest.mark.parametrize("boresight", [0, 100, 225])
def test_bearings_agree_with_the_geodesic(load, station, metres, error, boresight):
    angles = [-80, -45, 0, 30, 85]
    rows = ("{},{}".format(*travel(station, boresight + angle, metres)) for angle in angles)
    found = load("\n".join(["lat,lon", *rows]), station=station, boresight=boresight)
    assert found == pytest.approx(angles, abs=error)


def test_a_track_is_refused_until_it_has_a_station(load):
    with pytest.raises(hb.InputError, match=r"station=\(latitude, longitude\)"):
        load(TRACK, unit="deg")
    assert load(TRACK, **HERE) == pytest.approx([0, 45], abs=0.02)
    assert load(TRACK, unit="deg", boresight=25, **HERE) == pytest.approx([-25, 20], abs=0.02)
    assert load(TRACK, station=np.array([48, 11])) == pytest.approx([0, 45], abs=0.02)


@pytest.mark.parametrize(
    ("content", "arguments"),
    [
        ("LON,LAT\n-70.25,-33.5\n", {}),
        ("gpsLat;gpsLng;bearing\n-33,5;-70,25;9\n", {}),
        ("Latitude (°N),Longitude (°E)\n-33.5,289.75\n", {}),
        ("Latitude (°S),Longitude (°W)\n33.5,70.25\n", {}),
        ("lat,long\n33.5 S,W70.25\n", {}),
        ("lat\tlon\n33°30'S\t70°15'00\"W\n", {}),
        ("lat,ns,lon,ew\n33.5,S,70.25,W\n", {}),
        ("LatRef,Lat,LonRef,Lon\nSouth,33.5,West,70.25\n", {}),
        ("lat,lon\n-3.35E+01,-7.025E+01\n", {}),
        ("lat,lon,heading\n-33.5,289.75,W\n", {}),
        (f"lat_rad,lon_rad\n{np.deg2rad(-33.5)},{np.deg2rad(-70.25)}\n", {}),
        ("-70.25,-33.5\n", {"column": (1, 0)}),
        ("own_lat,own_lon,lat,lon\n-34,-70,-33.5,-70.25\n", {"column": ("lat", "lon")}),
        ("lat,lon\n,\n-33.5,-70.25\n-33,\n91,181\n0,0\n-34,-70\n", {"missing": "drop"}),
    ],
)
def test_every_spelling_of_a_position(load, content, arguments):
    """The value is GeographicLib's."""
    assert load(content, station=(-34, -70), **arguments) == pytest.approx([-22.738462], abs=1e-5)


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (TRACK, {"station": (11, 48)}, "Put the latitude first"),
        ("lat,lon\n11,48.01\n", HERE, "the log has them swapped"),
        ("lat,lon\n139.7,35.7\n", HERE, "line 2, latitude 139.7"),
        ("lat,lon\n4800.6,1100.0\n", HERE, "in degrees"),
        ("lat,lon\n48.1,11\n48,11\n", HERE, "line 3 the target is at the station.*missing='drop'"),
        ("lat,lon\n48,11\n", {"missing": "drop", **HERE}, "the target's position"),
        ("lat,lon\n48.1,11\n0,0\n", HERE, "line 3 .* no fix"),
        ("lat,lon\n48.1,11\n48.2,\n", HERE, "line 3, column 'lon'.*missing='drop'"),
        ("t,lat,lon,alt\n1,48.1,11,5\n2,11,5\n", HERE, "line 3 there are 3 cells"),
        ("lat,lon (W)\n48.1,-11\n", HERE, "counts south or west"),
        ("lat,lon\n47,11\n48.1,11\n", HERE, "1 of 2 angles lie behind"),
        ("48.1,11.0\n48.2,11.0\n", HERE, r"column=\(latitude, longitude\)"),
        ("own_lat,own_lon,lat,lon\n48,11,48.1,11\n", HERE, "give 2 and 2"),
        ("t,bearing\n1,10\n", HERE, "leave station= out"),
        (TRACK, {"column": "latitude", **HERE}, "the pair"),
        (TRACK, {"column": (1, 1), **HERE}, "twice"),
        (TRACK, {"column": (1, 2)}, "needs station="),
        (TRACK, {"unit": "rad", **HERE}, "boresight= in degrees"),
        (TRACK, {"station": (139.7, 35.7)}, "not on the Earth"),
        (TRACK, {"station": (48, 11, 500)}, "not a pair"),
        (TRACK, {"station": "48"}, "not a pair"),
        (TRACK, {"station": (48, np.nan)}, "not finite"),
    ],
)
def test_doubtful_positions_are_refused(load, content, arguments, message):
    with pytest.raises(hb.InputError, match=message):
        load(content, **arguments)
