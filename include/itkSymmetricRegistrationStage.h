#ifndef itkSymmetricRegistrationStage_h
#define itkSymmetricRegistrationStage_h

namespace itk
{
/** \class SymmetricRegistrationStage
 * \brief One entry in the schedule of a SymmetricRegistrationFilter. The defaults are those of a last stage.
 *
 * It is a plain value, so it needs no initialization. A filter keeps its own copy.
 *
 * \ingroup BrainWarp
 */
struct SymmetricRegistrationStage
{
  /** The samples lie 2 to this power times the filter's Spacing apart. */
  unsigned int SampleHalvings{ 0 };

  /** The same for the field's nodes. It is at least SampleHalvings, and never rises from one stage to the next. */
  unsigned int FieldHalvings{ 0 };

  unsigned int NumberOfIterations{ 14 };

  /** Of a Gaussian on both images, in the fixed image's physical units. */
  double ImageSigma{ 0 };

  /** Of local correlation's window, in samples. */
  unsigned int WindowRadius{ 2 };

  /** As in LocalCorrelationMetric. */
  double VarianceFloor{ 1e-4 };

  /** Samples are taken only about places with more weight than this, so that a fine stage can skip what counts little.
   */
  double LeastWeight{ 0 };

  /** Multiplies each channel's weight of the squared difference. */
  double DifferenceWeight{ 15 };

  /** As in HyperelasticRegularizer. */
  double ShearModulus{ 0.07 };
  double BulkModulus{ 0.09 };

  /** Lets the warp's freedom follow the evidence. Where the squared local correlation r of the first channel is under
   * this at the stage's start, the energy is multiplied by the odds against r over the odds against this, at most 30.
   * It must be under 1, and 0 leaves the energy alone. */
  double ExpectedAgreement{ 0 };

  /** Of the Gaussian over which that correlation is averaged, in the fixed image's physical units. */
  double AgreementSigma{ 0 };

  /** How far the two images may move against each other in the first and in the last iteration, in cells. */
  double StepLength{ 1 };
  double FinalStepLength{ 0.3 };

  /** Of the Gaussian on each step, in cells. */
  double StepSigma{ 0.75 };

  /** As in DiffeomorphicOptimizer. */
  double GradientFloor{ 0.04 };
};
} // namespace itk

#endif
