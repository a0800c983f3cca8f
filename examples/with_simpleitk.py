"""BrainWarp in the middle of a SimpleITK script, on fixed.nii and moving.nii in this folder."""

import SimpleITK as sitk

import brainwarp as bw

fixed, moving = (sitk.ReadImage(name, sitk.sitkFloat32) for name in ("fixed.nii", "moving.nii"))

# SimpleITK's affine map starts our warp.
affine = sitk.CenteredTransformInitializer(fixed, moving, sitk.AffineTransform(fixed.GetDimension()))
result = bw.register(fixed, moving, initial=affine)

# The result is made of stock transforms, so SimpleITK resamples with it...
transform = result.transform.to_sitk()
warped = sitk.Resample(moving, fixed, transform, sitk.sitkBSpline)

# ...and registers on from it.
method = sitk.ImageRegistrationMethod()
method.SetMetricAsCorrelation()
method.SetOptimizerAsRegularStepGradientDescent(learningRate=0.2, minStep=1e-3, numberOfIterations=20)
method.SetMovingInitialTransform(transform)
method.SetInitialTransform(sitk.TranslationTransform(fixed.GetDimension()))
print("Shift left over:", method.Execute(fixed, moving).GetParameters())
