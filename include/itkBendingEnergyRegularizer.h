#ifndef itkBendingEnergyRegularizer_h
#define itkBendingEnergyRegularizer_h

#include "itkDeformationRegularizer.h"

namespace itk
{
/** \class BendingEnergyRegularizer
 * \brief The mean of the squared second derivatives of the displacement, which affine maps do not have.
 *
 * To be dimensionless it is multiplied by L^2, with L a tenth of the side of a cube (in 2-D a square) as large as
 * the domain.
 *
 * It needs no initialization. One object serves one thread at a time.
 *
 * \ingroup BrainWarp
 */
template <typename TParametersValueType, unsigned int VDimension>
class ITK_TEMPLATE_EXPORT BendingEnergyRegularizer : public DeformationRegularizer<TParametersValueType, VDimension>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(BendingEnergyRegularizer);

  using Self = BendingEnergyRegularizer;
  using Superclass = DeformationRegularizer<TParametersValueType, VDimension>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(BendingEnergyRegularizer, DeformationRegularizer);

#ifndef ITK_WRAPPING_PARSER
  std::shared_ptr<const brainwarp::Energy> MakeEnergy() const override { return brainwarp::MakeBendingEnergy(); }
#endif

protected:
  BendingEnergyRegularizer() = default;
  ~BendingEnergyRegularizer() override = default;
};
} // namespace itk

#endif
