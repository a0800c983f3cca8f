#ifndef itkHyperelasticRegularizer_h
#define itkHyperelasticRegularizer_h

#include "brainwarp/core/SettingMacro.h"
#include "itkDeformationRegularizer.h"

namespace itk
{
/** \class HyperelasticRegularizer
 * \brief The mean of mu/2 |grad u|^2 + kappa/2 (J + 1/J - 2), with J the Jacobian determinant.
 *
 * The second term costs the same for halving a volume as for doubling it, and rises steeply towards a fold.
 * It is taken at two opposite corners of each cell, and goes on as a straight line under J = 0.08.
 *
 * It needs no initialization: a new setting takes effect at the next evaluation. One object serves one thread at a
 * time.
 *
 * \ingroup BrainWarp
 */
template <typename TParametersValueType, unsigned int VDimension>
class ITK_TEMPLATE_EXPORT HyperelasticRegularizer : public DeformationRegularizer<TParametersValueType, VDimension>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(HyperelasticRegularizer);

  using Self = HyperelasticRegularizer;
  using Superclass = DeformationRegularizer<TParametersValueType, VDimension>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(HyperelasticRegularizer, DeformationRegularizer);

  /** mu; 1 by default. */
  brainwarpSettingMacro(ShearModulus, double, 0, 1e12);

  /** kappa; 1 by default. */
  brainwarpSettingMacro(BulkModulus, double, 0, 1e12);

#ifndef ITK_WRAPPING_PARSER
  std::shared_ptr<const brainwarp::Energy> MakeEnergy() const override
  {
    return brainwarp::MakeHyperelasticEnergy(m_ShearModulus, m_BulkModulus);
  }
#endif

protected:
  HyperelasticRegularizer() = default;
  ~HyperelasticRegularizer() override = default;

  void PrintSelf(std::ostream & os, Indent indent) const override
  {
    Superclass::PrintSelf(os, indent);
    os << indent << "ShearModulus: " << m_ShearModulus << '\n' << indent << "BulkModulus: " << m_BulkModulus << '\n';
  }

private:
  double m_ShearModulus{ 1 };
  double m_BulkModulus{ 1 };
};
} // namespace itk

#endif
