itk_module(
  BrainWarp
  DEPENDS
    ITKCommon
    ITKDisplacementField
    ITKMetricsv4
    ITKOptimizersv4
    ITKRegistrationCommon
    ITKSpatialObjects
    ITKTransform
    ITKTransformFactory
  DESCRIPTION "Transforms, metrics, regularizers and optimizers for registering brain images."
  EXCLUDE_FROM_DEFAULT)
