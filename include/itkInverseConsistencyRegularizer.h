#ifndef itkInverseConsistencyRegularizer_h
#define itkInverseConsistencyRegularizer_h

#include "itkDeformationRegularizer.h"

namespace itk
{
/** \class InverseConsistencyRegularizer
 * \brief How far a transform is from the inverse of its partner, as in Johnson and Christensen (2002), appendix B.
 *
 * The energy is the mean of |u - v|^2 / L^2 at the voxels of the domain, with v the displacement of the partner's
 * inverse and L a tenth of the domain's side. The partner is read and inverted at each evaluation, and is a constant
 * in the derivative. To fit two maps together, give each one's metric such a regularizer, and take turns.
 *
 * It needs no initialization: a new setting takes effect at the next evaluation. One object serves one thread at a
 * time.
 *
 * \ingroup BrainWarp
 */
template <typename TParametersValueType, unsigned int VDimension>
class ITK_TEMPLATE_EXPORT InverseConsistencyRegularizer
  : public DeformationRegularizer<TParametersValueType, VDimension>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(InverseConsistencyRegularizer);

  using Self = InverseConsistencyRegularizer;
  using Superclass = DeformationRegularizer<TParametersValueType, VDimension>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(InverseConsistencyRegularizer, DeformationRegularizer);

  using TransformType = typename Superclass::TransformType;

  /** It should move no point further than a twelfth of the domain. */
  itkSetConstObjectMacro(PartnerTransform, TransformType);
  itkGetConstObjectMacro(PartnerTransform, TransformType);

#ifndef ITK_WRAPPING_PARSER
  std::shared_ptr<const brainwarp::Energy> MakeEnergy() const override
  {
    if (!m_PartnerTransform)
    {
      itkExceptionMacro("Set the PartnerTransform first.");
    }
    return brainwarp::MakeInverseConsistencyEnergy(brainwarp::Model::Of<VDimension>(m_PartnerTransform));
  }
#endif

protected:
  InverseConsistencyRegularizer() = default;
  ~InverseConsistencyRegularizer() override = default;

private:
  typename TransformType::ConstPointer m_PartnerTransform;
};
} // namespace itk

#endif
