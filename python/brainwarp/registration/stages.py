"""One registration, stage by stage. Each stage has its folder."""

from .._support.monitor import Monitor
from ..correspondence.stage import find_correspondence
from ..methods.base import Method
from ..preparation.initial import including, starting_from
from ..result import Result
from .channels import Images
from .inputs import Aids, prepare_pair, read_inputs
from .judging import as_given, judge


def run_stages(fixed: Images, moving: Images, method: Method, aids: Aids, monitor: Monitor) -> Result:
    # Read (io/), and prepare (preparation/): each image gets its foreground, its intensity scale and its masks.
    with monitor.stage("read"):
        inputs = read_inputs(fixed, moving, method, aids, monitor)
        pair = prepare_pair(inputs, method, aids)
    remaining = starting_from(inputs.initial, pair)

    # Pose (pose/): the affine map that the method starts from.
    affine = method._pose(remaining, monitor)

    # Correspondence (correspondence/): what the two posed images have in common.
    images = find_correspondence(remaining, affine, method, method._need, monitor)

    # Method (methods/): the map and its inverse.
    maps = including(inputs.initial, method._fit(images, monitor))

    # Judge (evaluation/): the scores, and a verdict on the whole and on each part.
    images = as_given(images, pair, maps, method, monitor)
    summary = judge(inputs, images, maps, method, monitor)
    return Result._of_run(maps, summary, images, inputs.moving.volume)
