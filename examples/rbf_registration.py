"""Registers moving.nii to fixed.nii, two slices in this folder, inside ITK's own registration method.

With our module added to the `itk` wheel, `import itk` is the only change.
"""

from brainwarp import itk

Image = itk.Image[itk.F, 2]
fixed, moving = itk.imread("fixed.nii", itk.F), itk.imread("moving.nii", itk.F)

transform = itk.WendlandRBFTransform[itk.D, 2].New()
transform.AddGrid(fixed, 20.0)
metric = itk.CorrelationRatioMetric[Image, Image].New()
metric.AddRegularizer(itk.BendingEnergyRegularizer[itk.D, 2].New(), 0.01)

itk.ImageRegistrationMethodv4[Image, Image].New(
    FixedImage=fixed,
    MovingImage=moving,
    Metric=metric,
    Optimizer=itk.LBFGSOptimizerv4.New(),
    InitialTransform=transform,
).Update()
print(transform.TransformPoint((128.0, 128.0)))
