#ifndef brainwarp_Posterior_h
#define brainwarp_Posterior_h

#include "brainwarp/metrics/FieldMetric.h"
#include "brainwarp/metrics/TemplateDifference.h"
#include <itkObjectToObjectMetricBase.h>

namespace itk::brainwarp
{
/** What MAPGaussNewtonOptimizer minimises: the negative log posterior, or potential, of a transform's parameters, with
 * the noise variances of its last linearisation. See Ashburner and Friston (2003), section 3.2.1. */
class Posterior
{
public:
  using Metric = ObjectToObjectMetricBaseTemplate<double>;
  using Vector = vnl_vector<double>;
  using Matrix = vnl_matrix<double>;

  /** The metrics must be TemplateDifferenceMetrics of one transform, and outlive this. The first one's regularizers
   * are part of the prior. The mean is empty if there is no Gaussian prior. */
  Posterior(const std::vector<Metric::Pointer> & metrics, Vector priorMean, const Matrix & priorPrecision);

  /** The transform's parameters. */
  Vector GetPosition() const { return m_FirstMetric->GetParameters(); }
  void MoveTo(const Vector & position) const;

  /** Estimates the noise afresh, and returns the potential. In its curvature and slope, each metric's intensity
   * parameters follow the transform's. */
  double Linearise(Matrix & curvature, Vector & slope);

  /** With the noise held. The count of samples is held too, so that losing overlap gains nothing. */
  double Potential() const;

  /** The first metric's value, without its regularizers. */
  double MeanSquaredResidual() const { return m_Pairs[0].MeanSquaredResidual(); }

  double GetNoiseVariance() const { return m_Pairs[0].noiseVariance; }
  double GetDegreesOfFreedom() const { return m_Pairs[0].degreesOfFreedom; }

private:
  /** A pair of images, and its noise. */
  struct ImagePair
  {
    const FieldMetric * metric;
    double samples = 0;
    double degreesOfFreedom = 0;
    double noiseVariance = 0;

    double MeanSquaredResidual() const;
    NormalEquations Linearise() const;
    void EstimateNoise(const NormalEquations & equations);
  };

  /** Adds one pair's equations, whose intensity parameters come after `earlier` of other pairs. */
  void AddLikelihood(const NormalEquations & equations,
                     double noiseVariance,
                     std::size_t earlier,
                     Matrix & curvature,
                     Vector & slope) const;

  // These return a potential, and add its derivative to the optional gradient.
  double Prior(double * gradient) const;
  double Regularizers(double * gradient) const;

  Matrix PriorCurvature() const;

  Metric::Pointer m_FirstMetric;
  std::vector<ImagePair> m_Pairs;
  std::size_t m_TransformParameters = 0;
  Vector m_PriorMean;
  Matrix m_PriorPrecision;
  Matrix m_PriorCurvature; ///< Taken once, at the first linearisation.
};
} // namespace itk::brainwarp

#endif
