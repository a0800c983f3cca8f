#ifndef itkDeformationRegularizer_h
#define itkDeformationRegularizer_h

#include "brainwarp/regularizers/Energy.h"
#include <itkImageBase.h>

namespace itk
{
/** \class DeformationRegularizer
 * \brief Base of the energies that keep a deformation smooth.
 *
 * An energy is the mean of a dimensionless density over a domain, so one weight means about the same at any
 * image size and resolution. Attach it to a metric with AddRegularizer. The domain is then the metric's virtual
 * domain, except that a displacement field, and any basis with a closed form, is taken over its own.
 *
 * A subclass implements MakeEnergy, and calls Modified when a setting changes.
 *
 * It needs no initialization: a new setting takes effect at the next evaluation. One object serves one thread at a
 * time.
 *
 * \ingroup BrainWarp
 */
template <typename TParametersValueType, unsigned int VDimension>
class ITK_TEMPLATE_EXPORT DeformationRegularizer : public Object
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(DeformationRegularizer);

  using Self = DeformationRegularizer;
  using Superclass = Object;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkTypeMacro(DeformationRegularizer, Object);

  static_assert(std::is_same_v<TParametersValueType, double>, "BrainWarp's parameters are double.");

  using TransformType = Transform<TParametersValueType, VDimension, VDimension>;
  using DomainType = ImageBase<VDimension>;
  using DerivativeType = Array<TParametersValueType>;

  double GetValue(const TransformType * transform, const DomainType * domain) const
  {
    return this->Evaluate(transform, domain, 1, nullptr);
  }

  /** The negative gradient by the parameters, as ITK's v4 metrics give it. */
  void GetDerivative(const TransformType * transform, const DomainType * domain, DerivativeType & derivative) const
  {
    derivative.SetSize(transform == nullptr ? 0 : transform->GetNumberOfParameters());
    derivative.Fill(0);
    this->Evaluate(transform, domain, -1, derivative.data_block());
  }

#ifndef ITK_WRAPPING_PARSER
  /** The maths, with the present settings. */
  virtual std::shared_ptr<const brainwarp::Energy> MakeEnergy() const = 0;
#endif

protected:
  DeformationRegularizer() = default;
  ~DeformationRegularizer() override = default;

private:
  double Evaluate(const TransformType * transform, const DomainType * domain, double weight, double * gradient) const;
};

#ifndef ITK_WRAPPING_PARSER
template <typename TParametersValueType, unsigned int VDimension>
double DeformationRegularizer<TParametersValueType, VDimension>::Evaluate(const TransformType * transform,
                                                                          const DomainType * domain,
                                                                          double weight,
                                                                          double * gradient) const
{
  if (domain == nullptr)
  {
    itkExceptionMacro("The domain is not present.");
  }
  brainwarp::Penalties penalties;
  penalties.Add(this->MakeEnergy(), weight);
  return penalties.Evaluate(*brainwarp::Model::Of(transform),
                            brainwarp::GridOf(*domain, domain->GetLargestPossibleRegion()), gradient);
}
#endif
} // namespace itk

#endif
