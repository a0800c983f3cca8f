import contextlib
import json

import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given, settings
from hypothesis import strategies as st

import brainwarp as bw

LPS = [[1.5, -2.0, 3.0], [-4.0, 5.25, 6.0]]
FCSV = "# Markups fiducial file version = 4.11\n# CoordinateSystem = {}\n# columns = id,x,y,z,label,desc\n"
RAS_ROWS = 'a,-1.5,2,3,AC,"front, low"\nb,4,-5.25,6,PC,\n'


def markups(system, unit, scale):
    points = [{"label": n, "position": np.multiply(p, scale).tolist()} for n, p in zip(("AC", "PC"), LPS, strict=True)]
    points.append({"label": "later", "positionStatus": "undefined"})
    return json.dumps({"markups": [{"coordinateSystem": system, "coordinateUnits": unit, "controlPoints": points}]})


# A suffix, the content, and whether it names its points.
FILES = {
    "slicer 0": (".fcsv", FCSV.format(0) + RAS_ROWS, True),
    "slicer RAS": (".fcsv", FCSV.format("RAS") + RAS_ROWS, True),
    "slicer 1": (".fcsv", FCSV.format(1) + "a,1.5,-2,3,AC,\nb,-4,5.25,6,PC,\n", True),
    "markups": (".mrk.json", markups("LPS", "mm", 1), True),
    "markups RAS um": (".mrk.json", markups("RAS", "um", [-1000, -1000, 1000]), True),
    "elastix": (".txt", "point\n2\n1.5 -2 3\n-4 5.25 6.0e0\n", False),
    "ants": (".csv", "x,y,z,t,label\n1.5,-2,3,0,AC\n-4,5.25,6,0,PC\n", True),
    "tag": (
        ".tag",
        'MNI Tag Point File\nVolumes = 1;\n% note\nPoints =\n -1.5 2 3 "AC"\n 4 -5.25 6 1 2 3 "PC";\n',
        True,
    ),
    "lettered": (".csv", "name,R,A,S\nAC,-1.5,2,3\nPC,4,-5.25,6\n", True),
    "semicolons": (".csv", "Points in RAS;;;\n\nName;X (mm);Y (mm);Z (mm)\nAC;-1,5;2;3\n;;;\nPC;4;-5,25;6\n", True),
    "tabs": (".tsv", "x_lps\ty_lps\tz_lps\n1.5\t−2\t3\n-4\t5.25\t6\n", False),
    "quoted commas": (".csv", '# LPS\n1.5, -2, 3\n"-4","5.25","6"\n', False),
}


def written(folder, suffix, content):
    path = folder / f"points{suffix}"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("kind", FILES)
def test_each_format_is_read_in_lps(kind, encoding, tmp_path):
    suffix, text, named = FILES[kind]
    points = bw.read_points(written(tmp_path, suffix, text.replace("\n", "\r\n").encode(encoding)))
    np.testing.assert_allclose(points, LPS)
    assert points.names == (("AC", "PC") if named else None)


@pytest.fixture(scope="module")
def shift(tmp_path_factory):
    """A result that adds (1, 2, 3) to fixed points."""
    blank, corners = sitk.Image(12, 12, 12, sitk.sitkUInt8), 4 * np.eye(4, 3)
    return bw.register(
        blank, blank, "landmarks", fixed_landmarks=corners, moving_landmarks=corners + np.array([1, 2, 3])
    )


@pytest.mark.parametrize("suffix", ["", ".fcsv", ".mrk.json", ".tag", ".csv", ".tsv", ".pts"])
@pytest.mark.parametrize("kind", FILES)
def test_carried_points_are_written_in_any_format(kind, suffix, shift, tmp_path):
    own, text, named = FILES[kind]
    out = tmp_path / f"out{suffix or own}"
    shift.to_moving(written(tmp_path, own, text)).save(out)
    np.testing.assert_allclose(bw.read_points(out), np.add(LPS, [1, 2, 3]), atol=1e-5)
    np.testing.assert_allclose(shift.to_fixed(out), LPS, atol=1e-5)
    if named and suffix != ".pts":
        assert bw.read_points(out).names == ("AC", "PC")


def test_a_file_keeps_its_layout_and_other_columns(tmp_path):
    text = "Study 7 (RAS)\nid;X;Y;Z;note\nAC;-1,5;2;3;Müller\n"
    points = bw.read_points(written(tmp_path, ".csv", text.encode("cp1252")))
    points.save(tmp_path / "same.csv")
    assert (tmp_path / "same.csv").read_text("utf-8-sig") == text
    points.save(tmp_path / "other.tsv")
    assert (tmp_path / "other.tsv").read_text("utf-8-sig") == "x\ty\tz\tt\tname\tnote\n1.5\t-2\t3\t0\tAC\tMüller\n"


@pytest.mark.parametrize("text", ["x,y,z\n1,2,3\n", "1 2 3\n", "name,x,y,z\nAC,1,2,3\n", "x,y,z,score\n1,2,3,4\n"])
def test_a_table_that_states_no_frame_needs_one(text, tmp_path):
    path = written(tmp_path, ".csv", text)
    with pytest.raises(bw.InputError, match="RAS or LPS"):
        bw.read_points(path)
    assert bw.read_points(path, frame="RAS").coordinates.tolist() == [[-1, -2, 3]]


@pytest.mark.parametrize("keyword", ["index\n", ""])
def test_elastix_indices_count_in_the_image(keyword, head, tmp_path):
    path = written(tmp_path, ".txt", f"{keyword}1\n3 4 5\n")
    np.testing.assert_allclose(bw.read_points(path, image=head), [head.TransformIndexToPhysicalPoint((3, 4, 5))])
    with pytest.raises(bw.InputError, match="voxel indices"):
        bw.read_points(path)


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        (".csv", '"P","true","4","5","6","1","2","3"\n"Q","false","0","0","0","0","0","0"\n'),
        (".tag", 'MNI Tag Point File\nVolumes = 2;\nPoints =\n -1 -2 3 -4 -5 6 "P";\n'),
        (".txt", "Point\t0\t; InputIndex = [ 0 0 0 ]\t; InputPoint = [ 1 2 3 ]\t; OutputPoint = [ 4 5 6 ]\n"),
    ],
)
def test_a_file_of_pairs_has_two_sides(suffix, text, tmp_path):
    path = written(tmp_path, suffix, text)
    assert bw.read_points(path, side="fixed").coordinates.tolist() == [[1, 2, 3]]
    assert bw.read_points(path, side="moving").coordinates.tolist() == [[4, 5, 6]]


def test_imagej_tables_are_two_dimensional(tmp_path):
    points = bw.read_points(written(tmp_path, ".csv", " ,Area,X,Y,Slice\n1,0,59,72.5,1\n2,0,122,108,1\n"))
    assert points.coordinates.tolist() == [[59, 72.5], [122, 108]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,2\n3,n/a\n", "line 3 has 'n/a'"),
        ("x,y\n1,\n3,4\n", "line 2 has ''"),
        ("x,y\n1,5,2,5\n", "more cells than the header"),
        ("x;y\n1.234,5;2\n3;4\n", "line 2"),
        ("point\n3\n1 2\n", "announces '3' points, but has 1"),
        ("a,b,c,d\n1,2,3,4\n", "which columns"),
        (FCSV.format(2) + RAS_ROWS, "coordinate system is '2'"),
        ("MNI Tag Point File\nVolumes = 1;\nPoints =\n 1 2 3", "truncated"),
        ('{"markups": 3}', "Slicer"),
        ("", "no line holds two numbers"),
        ("x,y\n#DIV/0!,2\n3,4\n", "line 2 has '#DIV/0!'"),
        ("x,y\n1,2\n#N/A,4\n", "line 3 has '#N/A'"),
        ("name,x,y\na,1,2\nb,3,4\nTotal,4,6\n", "line 4 is a total"),
        ('{"markups": [{"controlPoints": [{"position": [1, 2, 3], "positionStatus": "Set"}]}]}', "'Set'"),
    ],
)
def test_a_bad_file_gets_its_cause(text, message, tmp_path):
    with pytest.raises(bw.InputError, match=message):
        bw.read_points(written(tmp_path, ".csv", text))


@st.composite
def damaged(draw):
    text = FILES[draw(st.sampled_from(sorted(FILES)))][1].encode()
    start = draw(st.integers(0, len(text)))
    patch = draw(st.binary(max_size=4) | st.text(',;"\t\n #=[]{}.-e019', max_size=6).map(str.encode))
    return text[:start] + patch + text[start + draw(st.integers(0, 30)) :]


@pytest.mark.slow
@settings(max_examples=1000, deadline=None, derandomize=True)
@given(content=st.binary() | st.text().map(lambda text: text.encode("utf-16")) | damaged())
def test_any_bytes_give_points_or_an_input_error(content, tmp_path_factory):
    folder = tmp_path_factory.getbasetemp()
    with contextlib.suppress(bw.InputError):
        points = bw.read_points(written(folder, ".csv", content), frame="LPS", side="fixed")
        assert np.isfinite(points.coordinates).all()
        assert points.coordinates.shape[1] in (2, 3)
        points.save(folder / "again.csv")


@settings(deadline=None, derandomize=True)
@given(
    coordinates=st.lists(st.tuples(*[st.floats(-1e4, 1e4, allow_subnormal=False)] * 3), min_size=1, max_size=5),
    name=st.text("aé Ω,;1-_#", min_size=1).map(lambda text: f"n{text}n"),
    suffix=st.sampled_from([".fcsv", ".mrk.json", ".tag", ".csv", ".tsv"]),
)
def test_what_is_written_is_read_back(coordinates, name, suffix, tmp_path_factory):
    path, names = tmp_path_factory.getbasetemp() / f"round{suffix}", (name,) * len(coordinates)
    bw.Points(coordinates, names).save(path)
    np.testing.assert_allclose(bw.read_points(path), coordinates, rtol=1e-11)
    assert bw.read_points(path).names == names
