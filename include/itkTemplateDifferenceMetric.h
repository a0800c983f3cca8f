#ifndef itkTemplateDifferenceMetric_h
#define itkTemplateDifferenceMetric_h

#include "brainwarp/core/SettingMacro.h"
#include "brainwarp/metrics/TemplateDifference.h"
#include "itkForceFieldMetric.h"
#include <itkArray2D.h>

namespace itk
{
/** \class TemplateDifferenceMetric
 * \brief The mean squared difference between the moving image and a model of it made from templates, as in Ashburner
 * and Friston (2003), section 3.2.5.
 *
 * The model is the sum of m(x) g(x)^p over the templates g, of which the fixed image is the first. By default each m
 * is one scale, and p is 1. These intensity parameters are fitted by least squares at each evaluation, so the metric's
 * parameters are the transform's alone, and any optimizer can drive it. MAPGaussNewtonOptimizer is made for it.
 *
 * Call Initialize again after changing an image, a template, a mask, the virtual domain, the samples, the fixed
 * transform or a setting. One object serves one thread at a time.
 *
 * \ingroup BrainWarp
 */
template <typename TFixedImage, typename TMovingImage>
class ITK_TEMPLATE_EXPORT TemplateDifferenceMetric : public ForceFieldMetric<TFixedImage, TMovingImage>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(TemplateDifferenceMetric);

  using Self = TemplateDifferenceMetric;
  using Superclass = ForceFieldMetric<TFixedImage, TMovingImage>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(TemplateDifferenceMetric, ForceFieldMetric);

  /** A further image in the fixed image's space, such as a tissue map. It is zero beyond its grid. */
  void AddTemplate(const TFixedImage * image)
  {
    if (image == nullptr)
    {
      itkExceptionMacro("The template is missing.");
    }
    m_Templates.emplace_back(image);
    this->Modified();
  }

  /** How many cosines each m has along each axis of the virtual domain; 1 by default, which is a constant. */
  brainwarpSettingMacro(NumberOfModulationFunctions, unsigned int, 1, 12);

  /** Whether each m is linear instead, in coordinates that go from -1 to 1 across the virtual domain. */
  itkSetMacro(UseLinearModulation, bool);
  itkGetConstMacro(UseLinearModulation, bool);

  /** Whether p is fitted. Negative values of the templates then count as 0. */
  itkSetMacro(UsePowerLaw, bool);
  itkGetConstMacro(UsePowerLaw, bool);

  /** Of the last evaluation: the coefficients of each template's m, with the first axis fastest, and then any p. */
  Array<double> GetIntensityParameters() const { return Array<double>(this->Difference().GetParameters()); }

  /** A^T A and A^T b for the residuals b, and their derivatives A by the transform's and the intensity parameters.
   * A is never formed. The transform must be linear, or a series or B-spline along the virtual domain's axes. */
  void GetNormalEquations(Array2D<double> & matrix, Array<double> & right) const
  {
    const brainwarp::ThreadLimit threads(this->GetMaximumNumberOfWorkUnits());
    const auto & self = dynamic_cast<const brainwarp::FieldMetric &>(*this);
    brainwarp::NormalEquations equations = this->Difference().Linearise(self.GetComparison(), *self.GetMovingModel());
    matrix.swap(equations.matrix);
    right = equations.right;
  }

protected:
  TemplateDifferenceMetric() = default;
  ~TemplateDifferenceMetric() override = default;

  std::unique_ptr<brainwarp::Similarity> MakeSimilarity() const override
  {
    const auto fixedTransform = brainwarp::Model::Of<Superclass::ImageDimension>(this->m_FixedTransform)->AsAffine();
    if (!fixedTransform && !m_Templates.empty())
    {
      itkExceptionMacro("With further templates, the fixed transform must be linear.");
    }
    brainwarp::IntensityModel model;
    model.fixedTransform = fixedTransform.value_or(brainwarp::AffineMap());
    model.cosines = static_cast<int>(m_NumberOfModulationFunctions);
    model.linear = m_UseLinearModulation;
    model.powerLaw = m_UsePowerLaw;
    for (const auto & image : m_Templates)
    {
      model.templates.push_back(brainwarp::MaskedImage::Of(*image));
    }
    return std::make_unique<brainwarp::TemplateDifference>(std::move(model));
  }

  void PrintSelf(std::ostream & os, Indent indent) const override
  {
    Superclass::PrintSelf(os, indent);
    os << indent << "Further templates: " << m_Templates.size() << '\n';
    os << indent << "NumberOfModulationFunctions: " << m_NumberOfModulationFunctions << '\n';
    os << indent << "UseLinearModulation: " << m_UseLinearModulation << '\n';
    os << indent << "UsePowerLaw: " << m_UsePowerLaw << '\n';
  }

private:
  brainwarp::TemplateDifference & Difference() const
  {
    const auto & self = dynamic_cast<const brainwarp::FieldMetric &>(*this);
    return static_cast<brainwarp::TemplateDifference &>(self.GetComparison().GetSimilarity());
  }

  std::vector<typename TFixedImage::ConstPointer> m_Templates;
  unsigned int m_NumberOfModulationFunctions{ 1 };
  bool m_UseLinearModulation{ false };
  bool m_UsePowerLaw{ false };
};
} // namespace itk

#endif
