#ifndef itkLinearElasticRegularizer_h
#define itkLinearElasticRegularizer_h

#include "brainwarp/core/SettingMacro.h"
#include "itkDeformationRegularizer.h"

namespace itk
{
/** \class LinearElasticRegularizer
 * \brief The mean of mu |e|^2 + lambda/2 (trace e)^2, with e the symmetric part of the displacement's gradient.
 *
 * Small rotations are free.
 *
 * It needs no initialization: a new setting takes effect at the next evaluation. One object serves one thread at a
 * time.
 *
 * \ingroup BrainWarp
 */
template <typename TParametersValueType, unsigned int VDimension>
class ITK_TEMPLATE_EXPORT LinearElasticRegularizer : public DeformationRegularizer<TParametersValueType, VDimension>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(LinearElasticRegularizer);

  using Self = LinearElasticRegularizer;
  using Superclass = DeformationRegularizer<TParametersValueType, VDimension>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(LinearElasticRegularizer, DeformationRegularizer);

  /** The shear modulus; 1 by default. */
  brainwarpSettingMacro(Mu, double, 0, 1e12);

  /** Lame's first parameter, which resists changes of volume; 1 by default. */
  brainwarpSettingMacro(Lambda, double, 0, 1e12);

#ifndef ITK_WRAPPING_PARSER
  std::shared_ptr<const brainwarp::Energy> MakeEnergy() const override
  {
    return brainwarp::MakeLinearElasticEnergy(m_Mu, m_Lambda);
  }
#endif

protected:
  LinearElasticRegularizer() = default;
  ~LinearElasticRegularizer() override = default;

  void PrintSelf(std::ostream & os, Indent indent) const override
  {
    Superclass::PrintSelf(os, indent);
    os << indent << "Mu: " << m_Mu << '\n' << indent << "Lambda: " << m_Lambda << '\n';
  }

private:
  double m_Mu{ 1 };
  double m_Lambda{ 1 };
};
} // namespace itk

#endif
