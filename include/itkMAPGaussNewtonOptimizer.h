#ifndef itkMAPGaussNewtonOptimizer_h
#define itkMAPGaussNewtonOptimizer_h

#include "brainwarp/core/SettingMacro.h"
#include <itkArray2D.h>
#include <itkObjectToObjectOptimizerBase.h>
#include <string>
#include <vector>

namespace itk
{
/** \class MAPGaussNewtonOptimizer
 * \brief The maximum a posteriori estimate of Ashburner and Friston (2003), section 3.2.1, by Gauss-Newton steps on a
 * TemplateDifferenceMetric.
 *
 * It minimises b^T b / (2 s) + H(q). The noise variance s is estimated afresh at each iteration, as the residuals'
 * sum of squares over their effective degrees of freedom, which their smoothness gives. The prior potential H is the
 * sum of the metric's weighted regularizers, and of (q - mean)^T precision (q - mean) / 2 if a Gaussian prior is set.
 *
 * A step that does not lower this is damped and tried again. It stops when the log posterior stops improving.
 *
 * Initialize the metrics first. Each StartOptimization starts from the transform's present parameters. One object
 * serves one thread at a time.
 *
 * \ingroup BrainWarp
 */
class MAPGaussNewtonOptimizer : public ObjectToObjectOptimizerBaseTemplate<double>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(MAPGaussNewtonOptimizer);

  using Self = MAPGaussNewtonOptimizer;
  using Superclass = ObjectToObjectOptimizerBaseTemplate<double>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(MAPGaussNewtonOptimizer, ObjectToObjectOptimizerBaseTemplate);

  /** A further TemplateDifferenceMetric on the same moving transform, for another pair of images with its own noise
   * and intensity model. It must be initialized. Its regularizers are not used. */
  void AddMetric(MetricType * metric);

  /** Over the transform's parameters. The precision is the inverse of the covariance, and may be singular. */
  void SetGaussianPrior(const ParametersType & mean, const Array2D<double> & precision);

  /** The least rise of the log posterior that counts as an improvement; 0.01 by default. */
  brainwarpSettingMacro(MinimumImprovement, double, 0, 1e300);

  void StartOptimization(bool doOnlyInitialization = false) override;

  /** For an observer. */
  void StopOptimization() { m_Stop = true; }

  const StopConditionReturnStringType GetStopConditionDescription() const override { return m_StopCondition; }

  /** Of the transform's parameters and then each metric's intensity parameters, at the last linearisation. */
  Array2D<double> GetPosteriorCovariance() const;

  /** The first metric's, at the last linearisation. */
  itkGetConstMacro(NoiseVariance, double);
  itkGetConstMacro(DegreesOfFreedom, double);

protected:
  MAPGaussNewtonOptimizer();
  ~MAPGaussNewtonOptimizer() override = default;

  void PrintSelf(std::ostream & os, Indent indent) const override;

private:
  std::vector<MetricTypePointer> m_FurtherMetrics;
  vnl_vector<double> m_PriorMean;
  vnl_matrix<double> m_PriorPrecision;
  vnl_matrix<double> m_PosteriorPrecision;
  double m_MinimumImprovement{ 0.01 };
  double m_NoiseVariance{ 0 };
  double m_DegreesOfFreedom{ 0 };
  bool m_Stop{ false };
  std::string m_StopCondition{ "MAPGaussNewtonOptimizer: not started" };
};
} // namespace itk

#endif
