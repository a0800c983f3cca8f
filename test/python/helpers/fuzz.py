"""Mutates valid files, and reports whatever a reader does other than read them or raise `InputError`.

    python test/python/helpers/fuzz.py [SECONDS] [SEED]

It is not part of CI. Each finding is kept in build/fuzz, and should become a test.
"""

import faulthandler
import random
import sys
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import SimpleITK as sitk

import brainwarp as bw
from phantoms import random_affine, random_warp
from scanfiles import write_dicom, write_enhanced_dicom

TOKENS = [b"nan", b"inf", b"1e999", b"-", b"0", b"\0", b"\n", b",", b'"', b"\t", b"\xff\xff\xff\x7f", b"null", b"[]"]
TOKENS += [np.float32(x).tobytes() for x in (0, np.nan, np.inf, -1, 1e38, 1e-38)]


def mutated(content, chance):
    content = bytearray(content)
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(min(len(content), chance.choice([400, 1200, 10**9])) + 1)
        token = chance.choice([*TOKENS, chance.randbytes(1), chance.randbytes(2), content[at // 2 : at // 2 + 9]])
        content[at : at + chance.choice([len(token), len(token), 0, 1, 7])] = token
    return bytes(content[: chance.choice([None] * 9 + [len(content) * 2 // 3])])


def samples(folder):
    """Each valid file, with what reads it."""
    image = sitk.GetImageFromArray(np.random.default_rng(0).integers(0, 99, (4, 5, 6)).astype(np.int16))
    affine, both = random_affine(image, 1), {"fixed": image, "moving": image}
    sitk.WriteImage(image, folder / "image.nii")
    for path in (folder / "image.nii", write_enhanced_dicom(image, folder / "frames.dcm")):
        yield path, lambda path: bw.apply(affine, path, fixed=image)
    yield write_dicom(image, folder / "series")[1], lambda path: bw.apply(affine, path.parent, fixed=image)
    warp = sitk.CompositeTransform([affine, random_warp(image, 1, 0.3, 2)])
    for name, form in (
        ("a.mat", "flirt"),
        ("f.nii", "fnirt-relative"),
        ("y.nii", "spm"),
        ("w.nii", "ants"),
        ("w.h5", "itk"),
    ):
        bw.convert(affine if form == "flirt" else warp, folder / name, form, **both)
        yield folder / name, lambda path: bw.apply(path, image, to="moving", **both)
    for suffix in ("fcsv", "mrk.json", "tag", "txt", "csv"):
        bw.Points(np.eye(3), "abc").save(folder / f"points.{suffix}")
        yield (
            folder / f"points.{suffix}",
            lambda path: bw.read_points(path, image=image).save(folder / f"again{path.suffix}"),
        )


def main(seconds=60.0, seed=0):
    faulthandler.enable()
    warnings.simplefilter("ignore")
    (folder := Path("build/fuzz")).mkdir(parents=True, exist_ok=True)
    cases = [(path, path.read_bytes(), read) for path, read in samples(folder)]
    chance, end, outcomes = random.Random(seed), time.monotonic() + seconds, Counter()
    while time.monotonic() < end:
        path, content, read = chance.choice(cases)
        path.write_bytes(mutated(content, chance))
        faulthandler.dump_traceback_later(20, exit=True)
        try:
            read(path)
            outcomes["read"] += 1
        except bw.InputError:
            outcomes["refused"] += 1
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            if not outcomes[finding := f"{path.name}: {type(error).__name__} in {place.name}"]:
                path.replace(folder / f"finding{len(outcomes)}-{path.name}")
                traceback.print_exc(-3)
            outcomes[finding] += 1
    print(*outcomes.items(), sep="\n")
    return len(outcomes.keys() - {"read", "refused"})


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
