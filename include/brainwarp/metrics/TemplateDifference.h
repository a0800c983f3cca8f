#ifndef brainwarp_TemplateDifference_h
#define brainwarp_TemplateDifference_h

#include "brainwarp/metrics/Comparison.h"

namespace itk::brainwarp
{
/** How templates g make the image that the moving one should match: the sum of each m(x) g(x)^p. */
struct IntensityModel
{
  std::vector<MaskedImage> templates; ///< Besides the fixed image.
  AffineMap fixedTransform;           ///< From the virtual domain to the templates' space.
  int cosines = 1;                    ///< Along each axis, in each modulation m.
  bool linear = false;                ///< Whether m is linear instead.
  bool powerLaw = false;              ///< Whether p is fitted. If not, it is 1.
};

/** The least-squares problem about the present parameters: the transform's, and then the intensity model's. */
struct NormalEquations
{
  vnl_matrix<double> matrix; ///< A^T A, with A the residuals' derivatives.
  vnl_vector<double> right;  ///< A^T b, with b the residuals.
  double squares = 0;        ///< b^T b.
  double samples = 0;        ///< Their total weight.
  double independence = 1;   ///< Resolution elements a sample, from the residuals' smoothness.
};

/** The mean squared difference from an intensity model, whose parameters are fitted at each evaluation.
 * See Ashburner and Friston (2003), section 3.2.5. */
class TemplateDifference : public Similarity
{
public:
  explicit TemplateDifference(IntensityModel model);

  double Evaluate(const Samples & samples, Field * force) override;
  double WorstCost() const override { return UnboundedCost; }

  /** Of the last evaluation: each template's coefficients, and then any exponent. */
  const vnl_vector<double> & GetParameters() const { return m_Parameters; }

  /** For the comparison that owns this. The transform must be linear, or a separable basis along the grid's axes. */
  NormalEquations Linearise(const Comparison & comparison, const Model & transform);

private:
  struct Design;

  /** Brings the templates to the virtual grid, at the first evaluation. */
  void Prepare(const Samples & samples);

  /** Sets the parameters to those of least squares. */
  void Fit(const Samples & samples);

  /** The change of the parameters that would remove m_Residuals, if the model were linear. */
  vnl_vector<double> GaussNewtonStep(const Samples & samples, bool withExponent) const;

  void RaiseTemplates(const Samples & samples);

  /** Sets m_Residuals and m_ByExponent for the present parameters. */
  void TakeResiduals(const Samples & samples);

  /** Turns the gradient of the warped image into the force. */
  void ApplyDerivative(const Samples & samples, Field & force) const;

  /** With its columns numbered from `first`. */
  Design MakeDesign(const Grid & grid, int first, bool withExponent) const;

  /** Only with a power law. */
  double & Exponent() { return m_Parameters.back(); }

  IntensityModel m_Model;
  std::vector<ScalarVolume> m_Templates; ///< On the virtual grid, in their own units. The fixed image is the first.
  std::vector<ScalarVolume> m_Raised;    ///< To the exponent; empty without a power law.
  ScalarVolume m_Residuals;              ///< The warped image less the model.
  ScalarVolume m_ByExponent;             ///< The derivative of the model by the exponent.
  vnl_vector<double> m_Parameters;
};
} // namespace itk::brainwarp

#endif
