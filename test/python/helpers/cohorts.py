"""Small studies of slices, and what they leave on disk."""

import csv

import SimpleITK as sitk

from phantoms import pulled, random_affine, random_warp


def person(image, seed, largest_mm=4):
    """Another anatomy, and the map from its points to the image's."""
    truth = sitk.CompositeTransform(
        [random_affine(image, seed, degrees=6, shift_mm=4), random_warp(image, seed, largest_mm, sigma_mm=16)]
    )
    return pulled(image, truth), truth


def saved(image, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    sitk.WriteImage(image, path)
    return path


def people(image, folder, count):
    return [saved(person(image, seed)[0], folder / f"s{seed}.nii.gz") for seed in range(count)]


def table(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream, delimiter="\t"))


def stamps(folder):
    """They change with any write."""
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()}
