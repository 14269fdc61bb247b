import pytest

from gcvo_ros import Config, InputError
from gcvo_ros.formats.settings import file_settings, node_sections, typed_settings

BODY = "ros__parameters: {max_range: 50, initial_pose: [1, 2.5, 0, 0], use_sim_time: true}"
EXPECTED = Config(max_range=50.0, initial_pose=(1.0, 2.5, 0.0, 0.0))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        f"/**:\r\n  {BODY}\r\n",
        f"/robot/gcvo_localizer:\n  {BODY}\nekf:\n  ros__parameters: {{frequency: 30}}",
        f"robot:\n  gcvo_localizer:\n    {BODY}",
        f"gcvo_localizer:\n  {BODY}\n/**:\n  ros__parameters: {{max_range: 9}}",
        f"renamed:\n  {BODY}",
        "max_range: 5e1\ninitial_pose: [1, 2.5, 0, 0]",
    ],
)
def test_a_file_means_the_same_however_it_was_typed(tmp_path, text, encoding):
    (tmp_path / "a.yaml").write_bytes(text.encode(encoding))
    assert Config(**file_settings(tmp_path / "a.yaml")) == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("max_rnage: 5", "did you mean max_range"),
        ("max_range: -1", "from 0 to 500"),
        ("max_range: .nan", "a number"),
        ("max_range: 5,5", "a number"),
        ("planar: 2", "true or false"),
        ("method: icq", "one of gcvo"),
        ("initial_pose: [1, 2]", "x y z yaw"),
        ("- a", "name: value"),
        ("a: [", "malformed"),
        ("threads: 1.5", "whole"),
        ("odom_frame: /map", "different"),
    ],
)
def test_a_bad_file_is_refused_by_name_with_the_cause(tmp_path, text, cause):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=rf"a\.yaml: .*{cause}"):
        file_settings(tmp_path / "a.yaml")


def test_set_takes_lists_numbers_and_booleans_as_people_type_them():
    assert (
        Config(**typed_settings(["max_range:=50", "initial_pose=[1, 2.5,0 0]", "planar=False"]))
        == EXPECTED
    )
    assert Config(**typed_settings(["base_frame=007", "point_time=off"])).base_frame == "007"


@pytest.mark.parametrize(
    ("note", "encoding"), [("Größe…", "cp1252"), ("最大距离", "gbk"), ("表示", "shift_jis")]
)
def test_a_legacy_encoding_is_fine_in_a_comment_and_refused_by_line_in_a_value(
    tmp_path, note, encoding
):
    path = tmp_path / "a.yaml"
    path.write_bytes(f"# {note}\r\nmap_path: 'a #1'  # it's {note}\r\n".encode(encoding))
    assert file_settings(path) == {"map_path": "a #1"}
    for value in (note, f"'a #{note}'", f"a#{note}"):
        path.write_bytes(f"# {note}\nmap_path: {value}\n".encode(encoding))
        with pytest.raises(InputError, match=r"line 2 .*UTF-8"):
            file_settings(path)


def test_a_choice_may_be_typed_in_capitals():
    typed = Config(method="GCVO", reliability="BEST_EFFORT", point_time="Auto", imu_topic="OFF")
    assert typed == Config(reliability="best_effort", imu_topic="off")


def test_what_ros_dumps_for_unset_values_and_the_nodes_own_parameters_load(tmp_path):
    own = "{mount: '', scan_topics: '', mapping: auto, autostart: true}"
    text = f"/gcvo_localizer: {{ros__parameters: {own}}}\nekf: {{ros__parameters: {{rate: 3}}}}"
    (tmp_path / "a.yaml").write_text(text)
    assert Config(**file_settings(tmp_path / "a.yaml")) == Config()
    assert node_sections(tmp_path / "a.yaml")[1] == ("ekf", {"rate": 3})
