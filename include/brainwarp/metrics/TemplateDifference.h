#ifndef brainwarp_TemplateDifference_h
#define brainwarp_TemplateDifference_h

#include "brainwarp/metrics/Comparison.h"

namespace itk::brainwarp
{
/** How templates g make the image that the moving one should match: the sum of each m(x) g(x)^p. */
struct IntensityModel
{
  std::vector<MaskedImage> templates; ///< Besides the fixed image.
  AffineMap fixedTransform;
  int cosines = 1;       ///< Along each axis, in each modulation m.
  bool linear = false;   ///< Whether m is linear instead.
  bool powerLaw = false; ///< Whether p is fitted. If not, it is 1.
};

/** The least-squares problem about the present parameters: the transform's, and then the intensity model's. */
struct NormalEquations
{
  vnl_matrix<double> matrix; ///< A^T A, with A the residuals' derivatives.
  vnl_vector<double> right;  ///< A^T b, with b the residuals.
  double squares = 0;        ///< b^T b.
  double samples = 0;
  double independence = 1; ///< Resolution elements a sample, from the residuals' smoothness.
};

/** The mean squared difference from an intensity model, whose parameters are fitted at each evaluation. */
class TemplateDifference : public Similarity
{
public:
  explicit TemplateDifference(IntensityModel model);

  double Evaluate(const Samples & samples, Field * force) override;
  double WorstCost() const override;

  /** Of the last evaluation: each template's coefficients, and then any exponent. */
  const vnl_vector<double> & GetParameters() const { return m_Parameters; }

  /** For the comparison that owns this. The transform must be linear, or a separable basis along the grid's axes. */
  NormalEquations Linearise(const Comparison & comparison, const Model & transform);

private:
  struct Design;

  void Prepare(const Samples & samples);
  void Fit(const Samples & samples);
  void Raise(const Samples & samples);
  double TakeResiduals(const Samples & samples);
  Design MakeDesign(const Grid & grid, int first, bool withExponent) const;

  IntensityModel m_Model;
  std::vector<ScalarVolume> m_Templates; ///< On the virtual grid, in their own units.
  std::vector<ScalarVolume> m_Raised;
  ScalarVolume m_Residuals;
  ScalarVolume m_ByExponent;
  vnl_vector<double> m_Parameters;
};
} // namespace itk::brainwarp

#endif
