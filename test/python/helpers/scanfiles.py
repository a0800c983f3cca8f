"""Writers of the formats that none of our dependencies writes."""

import h5py
import numpy as np
import pydicom
import SimpleITK as sitk
from pydicom.dataset import Dataset, FileMetaDataset
from scipy.io import netcdf_file


def _dataset(frames, number, storage):
    file = Dataset()
    file.file_meta = FileMetaDataset()
    file.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    file.SOPClassUID, file.SOPInstanceUID = storage, pydicom.uid.generate_uid()
    file.SeriesInstanceUID, file.SeriesNumber, file.SeriesDescription = f"1.2.3.{number}", number, f"scan{number}"
    file.set_pixel_data(frames.astype(np.int16), "MONOCHROME2", 16)
    return file


def _place(holder, image, k, tilt):
    direction = np.reshape(image.GetDirection(), (3, 3))
    position = image.TransformIndexToPhysicalPoint([0, 0, k]) + tilt * k * direction[:, 1]
    holder.ImagePositionPatient = [f"{x:.5f}" for x in position]


def _orient(holder, image):
    holder.ImageOrientationPatient = [f"{x:.6f}" for x in np.reshape(image.GetDirection(), (3, 3)).T[:2].ravel()]
    holder.PixelSpacing = [f"{x:.6f}" for x in image.GetSpacing()[1::-1]]


def write_dicom(image, folder, number=1, tilt=0.0, compressed=False):
    """A file a slice, in shuffled names, with a scale that differs between slices. Returns them in order."""
    folder.mkdir(exist_ok=True)
    values, paths = sitk.GetArrayFromImage(image).astype(int), []
    for k, name in enumerate(np.random.default_rng(0).permutation(len(values))):
        file = _dataset((values[k] + 10) * (1 + k % 2), number, pydicom.uid.CTImageStorage)
        file.RescaleSlope, file.RescaleIntercept = 1 / (1 + k % 2), -10
        _place(file, image, k, tilt)
        _orient(file, image)
        if compressed:
            file.compress(pydicom.uid.RLELossless)
        paths.append(folder / f"IM{number}_{name}")
        file.save_as(paths[-1], enforce_file_format=True)
    return paths


def write_enhanced_dicom(image, path, frames=None):
    values = sitk.GetArrayFromImage(image)
    frames = frames or range(len(values))[::-1]
    file = _dataset(values[list(frames)], 1, pydicom.uid.EnhancedMRImageStorage)
    shared, both = Dataset(), Dataset()
    _orient(both, image)
    shared.PlaneOrientationSequence = shared.PixelMeasuresSequence = [both]
    file.SharedFunctionalGroupsSequence, file.PerFrameFunctionalGroupsSequence = [shared], []
    for k in frames:
        file.PerFrameFunctionalGroupsSequence.append(group := Dataset())
        group.PlanePositionSequence = [Dataset()]
        _place(group.PlanePositionSequence[0], image, k, 0)
    file.save_as(path, enforce_file_format=True)
    return path


def _minc_axes(image):
    """In the file's order. MINC's world is RAS, and `start` is measured along each axis."""
    cosines = np.diag([-1, -1, 1]) @ np.reshape(image.GetDirection(), (3, 3))
    starts = np.linalg.solve(cosines, np.multiply(image.GetOrigin(), [-1, -1, 1]))
    for k in (2, 1, 0):
        attributes = {"start": starts[k], "step": image.GetSpacing()[k], "direction_cosines": cosines[:, k]}
        yield f"{'xyz'[k]}space", image.GetSize()[k], attributes


def write_minc1(image, path):
    with netcdf_file(path, "w") as file:
        for name, length, attributes in _minc_axes(image):
            file.createDimension(name, length)
            axis = file.createVariable(name, "i", ())
            for key, value in (attributes | {"spacing": b"regular__"}).items():
                setattr(axis, key, value)
        for name in ("image-min", "image-max"):
            file.createVariable(name, "d", ())
        file.createVariable("image", "f", ("zspace", "yspace", "xspace"))[:] = sitk.GetArrayFromImage(image)
    return path


def write_minc2(image, path):
    with h5py.File(path, "w") as file:
        for name, length, attributes in _minc_axes(image):
            axis = file.create_dataset(f"minc-2.0/dimensions/{name}", data=0)
            axis.attrs.update(attributes, length=length, spacing=np.bytes_("regular__"))
        voxels = file.create_dataset("minc-2.0/image/0/image", data=sitk.GetArrayFromImage(image).astype("f4"))
        voxels.attrs["dimorder"] = np.bytes_("zspace,yspace,xspace")
        file["minc-2.0/image/0/image-min"], file["minc-2.0/image/0/image-max"] = 0.0, 255.0
    return path
